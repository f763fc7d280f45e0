import pytest


@pytest.fixture
def database():
    """PETSc's options, emptied after the test."""
    from support.host import PETSc, clear_options

    yield PETSc.Options()
    clear_options()
