from .scene import BoardFaults as BoardFaults
from .scene import Reflection as Reflection
from .scene import Scene as Scene
from .scene import Source as Source
from .scene import load_scene as load_scene
from .simulator import SimulatedArray as SimulatedArray
from .turntables import TurntableEmulator as TurntableEmulator
from .twin.twin import Twin as Twin
