import pytest

from tests.live.servers import JackServer, Studio


@pytest.fixture
def studio():
    """No server runs in it yet."""
    with Studio() as studio:
        yield studio


@pytest.fixture(scope="module")
def jack():
    """A Studio with a running JACK server."""
    with Studio() as studio, JackServer(studio):
        yield studio
