"""Print docs/options.md from the declarations of the options; `make docs` stores it."""

from pcstrum._policy.options import DECLARATIONS, SCHUR_SOLVE, Declaration, spell

INTRODUCTION = """\
# Options

<!-- Written by `make docs` from pcstrum/_policy/options.py. -->

Each option has one name and four spellings:

| where | spelling |
| --- | --- |
| PETSc's command line or options file | `-pc_hssmf_rtol 0.1`, or `-sub_pc_hssmf_rtol 0.1` under a prefix |
| the same, for the [factor package](package.md) | `-mat_pcstrum_rtol 0.1` |
| the preconditioner's constructor | `pcstrum.HSSMF(rtol=0.1)` |
| without PETSc | `pcstrum.factorize(A, rtol=0.1)` |

PETSc's options override the constructor's. `auto` leaves the choice to the solver; `-ksp_view` and
`stats` show what it chose. A value out of range is an error. An unknown name is an error in Python and a
warning in PETSc, each with the nearest name. `-help` lists the options with their current values.
"""


def print_table(*options: Declaration) -> None:
    print("| name | default | values | meaning |\n| --- | --- | --- | --- |")
    for option in options:
        print(f"| `{option.name}` | `{spell(option.default)}` | {option.domain} | {option.help}. |")


if __name__ == "__main__":
    print(INTRODUCTION)
    print_table(*DECLARATIONS.values())
    print("\nThe factor package has one more, for [Schur complements](package.md#schur-complements):\n")
    print_table(SCHUR_SOLVE)
