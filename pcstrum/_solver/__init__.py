"""The solver behind `factorize`: options, automatic choices and statistics."""

from pcstrum._runtime.limits import require_room_for_libraries

require_room_for_libraries()  # which the modules of this package import
