"""Rig URLs."""

from hil.experiments.rigs import anchored


def test_the_files_of_a_joined_log_are_found_from_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("u.csv", "y.xlsx"):
        (tmp_path / name).touch()
    assert anchored("log:u.csv+y.xlsx#Run") == f"log:{tmp_path / 'u.csv'}+{tmp_path / 'y.xlsx'}#Run"
    assert anchored("log:u.csv+gone.csv") == "log:u.csv+gone.csv"
