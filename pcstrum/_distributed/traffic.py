"""What a rank has sent and received."""

from dataclasses import dataclass


@dataclass
class Traffic:
    """Bytes of payload, in all of the rank's groups.

    A broadcast counts as one message to each other rank, and a reduction as one sent and one received.
    """

    sent: int = 0
    received: int = 0
