from typing import Any

class Channel:
    def __init__(self, ranks: Any) -> None: ...
