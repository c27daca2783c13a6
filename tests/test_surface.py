"""What a release offered is still there. Each file in `surfaces/` records one for good."""

import json
from pathlib import Path

import pytest
from surface import surface

RELEASES = sorted((Path(__file__).parent / "surfaces").glob("*.json"))


def kept(old, new):
    """Whether every call of the old signature means the same to the new one."""

    def plain(parameter):
        name, kind, default = parameter
        return name, kind, "0" if default == "0.0" else default

    old, new = ([plain(p) for p in parameters or ()] for parameters in (old, new))
    positional = [p for p in old if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
    added = [p for p in new if p not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return set(old) <= set(new) and new[: len(positional)] == positional and optional


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone_or_changed(release):
    now, then = surface(), json.loads(release.read_text())
    assert [name for name, old in then.items() if name not in now or not kept(old, now[name])] == []


def test_all_that_is_public_is_recorded():
    assert surface().keys() == json.loads(RELEASES[-1].read_text()).keys()


def test_a_change_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert kept([a], [a, b])
    assert not any(
        kept([a, b], new) for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", *a[1:]]])
    )
