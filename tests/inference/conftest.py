from tests.model.conftest import interpreted  # noqa: F401
