import os
import stat

import pytest

from perish_env import PerishError, Problem, load_problem, save_problem
from perish_env.files import replacing, write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")


def test_writing_through_a_link_keeps_the_link_and_the_permissions(tmp_path):
    target = tmp_path / "store/real.toml"
    save_problem(Problem(), target)
    target.chmod(0o640)
    link = tmp_path / "link.toml"
    link.symlink_to("store/real.toml")
    save_problem(Problem(lifetime=4), link)
    assert os.readlink(link) == "store/real.toml"
    assert load_problem(target).lifetime == 4
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert list(target.parent.iterdir()) == [target]


def test_a_dangling_link_gets_its_file(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "text"


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def write_half():
        with replacing(tmp_path / "a") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    write_text(tmp_path / "a", "old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["folder", "file/below"])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(PerishError, match="cannot write"):
        write_text(tmp_path / name, "text")
