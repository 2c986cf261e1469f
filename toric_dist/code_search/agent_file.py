"""An agent on disk, as JSON."""

import json
import zlib
from pathlib import Path

from toric_dist.code_search.agent import Clip, ClipNetwork
from toric_dist.code_search.trials import Career
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.text import as_text
from toric_dist.support.versions import NewerFormatError, require_readable

VERSION = 1


def save_career(path: Path, career: Career) -> None:
    memory = career.memory
    clips = [
        [percept, clip.actions, clip.born, clip.stamp, list(clip.excess.items())]
        for percept, clip in memory.clips.items()
    ]
    agent = {**vars(career), "memory": {**vars(memory), "clips": clips, "glow": list(memory.glow.items())}}
    atomic.write_bytes(
        path, json.dumps({"format_version": VERSION, "crc32": _checksum(agent), "agent": agent}).encode()
    )


def load_career(path: Path) -> Career:
    try:
        with path.open("rb") as stream:
            saved = json.load(as_text(stream))
        require_readable(path, saved["format_version"], VERSION)
        agent = saved["agent"]
        if saved["crc32"] != _checksum(agent):
            raise ValueError("it does not match its checksum")
    except NewerFormatError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a saved agent, or it is damaged: {error}") from None
    clips = {
        tuple(percept): Clip(actions, born, stamp, dict(excess))
        for percept, actions, born, stamp, excess in agent["memory"]["clips"]
    }
    glow = {(tuple(percept), action): value for (percept, action), value in agent["memory"]["glow"]}
    memory = ClipNetwork(**agent["memory"] | {"clips": clips, "glow": glow})
    return Career(**agent | {"memory": memory, "best": list(map(tuple, agent["best"]))})


def _checksum(agent: object) -> int:
    return zlib.crc32(json.dumps(agent, sort_keys=True).encode())
