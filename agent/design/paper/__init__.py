"""The paper's method, as a strategy.

docs/method.md has the departures from it that a user would notice. These are the others:

- Of the minimisers of ‖L†p‖∞, it takes the one that moves least, over the lines that devices
  affect. Otherwise every action can be optimal.
- The energy function certifies the hops. With a tight V_min it needs no SDP.
- Case 2's step is found by bisection, since long steps keep the hops few. It is measured in rᵀL†r
  as well as in rᵀr, which sees a line's relief only at its ends.
"""
