"""The coefficients of Rodas5P (Steinebach, BIT 63:27, 2023): Rosenbrock, of order 5, L-stable.

Each stage finds an increment x of the angles, and y of the speeds. As δ' = ω is linear, every y
is a sum of the x/h so far and of the first speed. So the kernel keeps only the x.
"""

import numpy as np

from agent.arrays import Floats

STAGES = 8
GAMMA = 0.21193756319429014
ERROR_ORDER = 5  # the estimated error of a step goes as this power of its length


def _below_diagonal(*rows: tuple[float, ...]) -> Floats:
    return np.array([np.pad(row, (0, STAGES - len(row))) for row in ((0.0,), *rows)])


_LATE = (
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
    0.030198172008377946,
)  # fmt: skip
# By stage, on the x before it: what they add to its angles, and over h to its right-hand side.
ANGLE = _below_diagonal(
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LATE,
    (*_LATE, 1.0),
    (*_LATE, 1.0, 1.0),
)
DAMPED = _below_diagonal(
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)  # fmt: skip

_IDENTITY = np.eye(STAGES)
_G = _IDENTITY / GAMMA - DAMPED
# By stage, in steps: its time, and how much it takes of the forces' rate of change.
RATE = np.linalg.solve(_G, np.ones(STAGES))
TIME = ANGLE @ RATE

# By stage: its y, on each x/h and last on the first speed.
_Y = np.linalg.solve(_IDENTITY + ANGLE, np.column_stack([_G, -np.ones(STAGES)]))
# The same for what the right-hand side gets, over m/h. A stage's own x is on the left.
INERTIAL = np.eye(STAGES, STAGES + 1) / GAMMA**2 - _G @ _Y
# The last stage corrects a state of order 4, so its x and y are the estimated error.
SPEED_ERROR = _Y[-1].copy()
SPEED_CHANGE = ANGLE[-1] @ _Y + SPEED_ERROR
