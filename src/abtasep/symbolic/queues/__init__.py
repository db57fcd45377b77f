"""The theory of a queue whose service rate is random, and of rings of them (sections 3 and 4 of the paper).

The notation that the modules share:

- n, the *level*: the number of clients in the queue.
- The *phase*: the queue's inner state, which sets its service rate. The paper labels it by that rate, mu.
- lambda: the rate of the Poisson arrivals at a queue taken alone.
- pi(n): the stationary weights of level n, as a row vector over the phases.
- A(n), D(n), S(n): matrices from phase (row) to phase (column), for a queue that has n clients. A holds the
  probabilities on an arrival, D the rates of departure, and S the rates of switching phase at a fixed level. In the
  paper they are p^+, mu p^- and q^0.
- M(n) = diag(row sums of D + S) - S. So pi M is each phase's flux out by departures and switches, less its flux in
  by switches.
- The *tail*: the levels from which on one set of formulas in n gives these matrices.
"""
