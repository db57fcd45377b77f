"""The symbols of the jam queue (section 5.2).

Each hole of the two-speed model is a queue, which holds the n cars packed behind it: a jam. The queue's level is n,
and its phase is the label, fast or slow, of the jam's leading car. The model file `jam-queue` lists the transitions.

- mu_a, mu_b: the rates at which a fast and a slow leader hop away.
- gamma: the rate at which a slow leader accelerates.
- delta: the rate at which a fast car inside the jam brakes.
- lambda, lambda_a: the arrival rates of all cars, and of the fast ones.
- r = lambda/(lambda + delta): the chance that the next car arrives before a given one brakes.
- p = (lambda_a/lambda) r^n: the chance that a departure which leaves n cars leaves a fast leader. It is the steady
  chance that the n-th car from the back is fast (section 5.1): one factor r for each of the n - 1 arrivals after it,
  and one for the time since the last. The theory's assumption is that this is independent of all else.
- pi_0: the stationary weight of the empty queue.
- g(z): the sum over n of z^n times the stationary weight of level n.
"""

import sympy as sp

RATES = sp.symbols("mu_a mu_b gamma delta")
MU_A, MU_B, GAMMA, DELTA = RATES
LAMBDA_A, P, R, Z, PI_0 = sp.symbols("lambda_a p r z pi_0")
G = sp.Function("g")
