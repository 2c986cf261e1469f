from toric_dist.support.progress import Progress


def test_a_slow_first_step_such_as_compiling_sets_no_pace(monkeypatch, capsys):
    moments = iter([0, 60, 70])
    monkeypatch.setattr("toric_dist.support.progress.time.monotonic", lambda: next(moments))
    progress = Progress("fit", 5, "steps")
    progress.advance(1)
    progress.advance(1)
    monkeypatch.undo()
    assert capsys.readouterr().err.splitlines() == ["fit: 1 of 5 steps", "fit: 2 of 5 steps, 00:30 left"]
