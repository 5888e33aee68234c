"""Fixtures for pytest: a rig, and a campaign that must certify. See docs/guides/scripting.md.

This module loads into every pytest run, so the rest of `hil` is imported inside the fixtures.
"""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hil.campaign import Campaign
    from hil.problem.basis import Basis
    from hil.runs.result import Result
    from hil_adapters.interface.adapter import Adapter

_KEPT = pytest.StashKey[Path]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hil")
    group.addoption(
        "--hil-rig", metavar="URL", help="Test on this rig. A real one moves without asking."
    )
    group.addoption(
        "--hil-out", metavar="DIR", help="Keep each test's run folder under DIR, and resume it."
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "hil(campaign, simulator=None): the campaign behind the hil_* fixtures."
    )
    if config.getoption("hil_rig") and len(config.getoption("tx", None) or ()) > 1:
        raise pytest.UsageError("--hil-rig names one rig, which workers can't share. Drop -n.")


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    if _KEPT in config.stash:
        terminalreporter.write_line(f"hil: the run folders are in {config.stash[_KEPT]}")


@pytest.fixture
def hil_campaign(request: pytest.FixtureRequest) -> "Campaign":
    """The campaign of the test's `hil` mark, set to the rig under test."""
    from hil.campaign import load_campaign
    from hil.experiments.rigs import anchored, is_hardware, python_rig

    mark = request.node.get_closest_marker("hil")
    if mark is None or len(mark.args) != 1 or set(mark.kwargs) - {"simulator"}:
        pytest.fail(
            'Name the campaign with @pytest.mark.hil("campaign.toml"). The mark\'s only other '
            'argument is simulator="URL".',
            pytrace=False,
        )
    source, chosen = mark.args[0], request.config.getoption("hil_rig")
    if isinstance(source, str | Path) and (beside := request.path.parent / source).is_file():
        source = beside
    url = anchored(chosen) if chosen else mark.kwargs.get("simulator")
    with _plain_errors():
        campaign = load_campaign(source, {"rig.url": url} if url else {})
        own = None if chosen else python_rig(campaign)
        if (not chosen and is_hardware(campaign.rig.url)) or (own and own.moves_hardware):
            pytest.skip(
                f"{campaign.rig.url} is hardware. Pass --hil-rig {campaign.rig.url}, or give the "
                'mark a simulator="URL".'
            )
    return campaign


@pytest.fixture
def hil_rig(hil_campaign: "Campaign") -> Iterator["Adapter"]:
    """The campaign's simulator, or the rig of --hil-rig: open, and made safe after the test."""
    from hil.experiments.rigs import check_fit, open_rig

    with ExitStack() as stack:
        with _plain_errors():
            rig = stack.enter_context(open_rig(hil_campaign))
            check_fit(hil_campaign, hil_campaign.problem(), rig.info())
        yield rig


@pytest.fixture
def hil_certifies(
    request: pytest.FixtureRequest, hil_campaign: "Campaign"
) -> Callable[..., "Result"]:
    """A function that runs the campaign on the rig, and fails the test unless it certifies.

    It takes `changes` to the campaign, as dotted keys. A statistical claim is no certificate, so a
    test that is content with one must say `verdict="calibrated"`.
    """
    folder = _run_folder(request)

    def certifies(
        changes: Mapping[str, Any] | None = None,
        *,
        basis: "Basis | None" = None,
        verdict: str = "certified",
    ) -> "Result":
        import hil

        __tracebackhide__ = True
        if verdict not in ("certified", "calibrated"):
            pytest.fail(
                f'verdict: give "certified" or "calibrated", not {verdict!r}.', pytrace=False
            )
        with _plain_errors(), _rig_released(request):
            # Nobody may be watching a test, so no controller outlives it.
            ends = {"deploy.leave_running": False, "deploy.autostart": False}
            campaign = hil.load_campaign(hil_campaign, {**(changes or {}), **ends})
            consent = bool(request.config.getoption("hil_rig"))
            result = hil.run(campaign, folder, yes=consent, basis=basis)
        if not result.has_controller:
            pytest.fail(f"{result}\n  Folder      {result.folder}", pytrace=False)
        if verdict == "certified" and not result.certified:
            pytest.fail(
                f"{result}\nThat is a statistical claim, and no certificate. If that will do, "
                'call hil_certifies(verdict="calibrated").',
                pytrace=False,
            )
        return result

    return certifies


def _run_folder(request: pytest.FixtureRequest) -> Path:
    """Pytest clears out old temporary folders, so a rig's samples are kept elsewhere."""
    import zlib

    config, test = request.config, request.node
    if not (config.getoption("hil_out") or config.getoption("hil_rig")):
        return Path(request.getfixturevalue("tmp_path"), "run")
    chosen = config.getoption("hil_out") or time.strftime("runs/pytest-%Y%m%d-%H%M%S")
    kept = config.stash.setdefault(_KEPT, config.invocation_params.dir / chosen)
    name = re.sub(r"\W+", "-", test.name)[:60].strip("-")
    return kept / f"{name}-{zlib.crc32(test.nodeid.encode()):08x}"


@contextmanager
def _rig_released(request: pytest.FixtureRequest) -> Iterator[None]:
    """A port opens only once, and the test may hold it through `hil_rig`."""
    if "hil_rig" not in request.fixturenames:
        yield
        return
    rig = request.getfixturevalue("hil_rig")
    rig.close()
    yield
    rig.open()


@contextmanager
def _plain_errors() -> Iterator[None]:
    from hil_adapters.interface.errors import HilError

    try:
        yield
    except HilError as error:
        raise pytest.fail.Exception(f"hil: {error}", pytrace=False) from None
