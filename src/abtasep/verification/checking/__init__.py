"""How `check` turns a statement, such as "flow = mu*density*(1 - density)", into a verdict.

One point can refute a formula, but a few simple points cannot confirm it: a wrong one may agree at 1, 2 and 1/2, or
for fewer than ten cars, or to 40 digits. Most of this package chooses points and digits at which such a mistake
would show. docs/checking.md says what a user is promised.

Words
-----
subject
    What the formula is about: one quantity of one model, such as the flow of a finite ring. It knows the formula's
    variables, and how to find the true value (the *truth*) exactly, in closed form, or by simulation.
space
    The values that those variables can take. Each variable is an *axis*, real or whole.
branch
    A part of the space in which each min, max, abs, floor and root, of the formula and of the model, makes one
    choice. A formula can be right on one branch and wrong on the next. A *threshold* is where two branches meet.
cover
    The points of the space that are tested: every small whole number, generic real values (random ones of many
    digits), each branch, and the ends of each axis.
stage
    One batch of the cover. The cheap ones come first, so that a plain mistake is refuted at once.
gap
    A reason why agreement at all the points tested still confirms nothing, such as a threshold out of reach.

From a statement to a verdict
-----------------------------
1. `statement` parses the text, and picks one of the `subjects`, which gives its `space`.
2. `cover` chooses the points. For that, `switches` reads off a formula where it can change branch, and `branches`
   searches the space for a point on each.
3. `comparison` goes through the stages. At each point it compares the truth with the formula's value from
   `evaluation`, to more digits than a mistake could hide behind. It records what was covered, and any gaps.
4. If they differ, `shrinking` makes the counterexample simple, and the verdict is "false".
5. Otherwise `identities` tries to prove that the formula is the one derived from the model.
6. `simulation` comes last. It can refute only where no exact value is known.
7. The verdict is "holds" after a proof, or after agreement on a cover with no gap. Otherwise it is "undecided".

`decision` runs steps 2 to 7, and is the place to start reading. `claim_cover` lends the same cover to `judge`, for a
claim that has no proof.
"""
