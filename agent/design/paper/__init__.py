"""The method of Vu, Chatzivasileiadis, Chiang and Turitsyn: moving the equilibrium."""
