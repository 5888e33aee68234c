"""A device in Python behind the real wire protocol, with a simulated plant for a rig.

mechanism   the plant, its sensor and its true state
firmware    what firmware_protocol.md asks of a device
server      the socket or pty that it is reached through
"""

from hil_simulators.virtual_rig.firmware import VirtualRig
from hil_simulators.virtual_rig.server import connect, serve, serve_rig

__all__ = ["VirtualRig", "connect", "serve", "serve_rig"]
