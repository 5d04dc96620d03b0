"""Stability certificates on the structure-preserving model.

They depart from the paper, in its notation, as follows:

- The lower right block of its linear matrix inequality (LMI) is −2H − KCB − (KCB)ᵀ, and not −2H.
  With load buses CB ≠ 0, and the printed LMI has solutions whose V rises.
- The LMI's equalities are solved first, since the zero modes of A leave it no strict interior.
- V_min is a lower bound on the whole boundary. A local minimum on its flow-out part could be
  too high.
- Adaptation is by cutting planes, at a fixed scale. Shrinking Q and K would meet the paper's
  V(x₀) ≤ V_min − ε, and certify nothing new.
- The fault-dependent family is tried only if the lines beyond π/2 all meet at one node.

So the 9-bus snapshot is not certified at δ*₁: |δ₅₇ + δ*₅₇| = 3.79 > π, and at that damping the
fault-dependent family has no member with every K > 0. The return from δ*₁ is direct, since its
energy of 2.97 is under V_min.
"""
