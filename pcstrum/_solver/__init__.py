"""The analysis, the factors and the solver that every interface shares. `_policy` makes its choices."""

from pcstrum._runtime.limits import require_room_for_libraries

require_room_for_libraries()  # which the modules of this package import
