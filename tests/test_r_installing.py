"""The R package installs with its Python code, whether or not the symbolic links to that code survived."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.outside import rscript, unavailable
from tests.surveys import small_fit

ROOT = Path(__file__).parents[1]
INSTALL = "R CMD INSTALL --no-docs --no-byte-compile --no-test-load"
REMOTES = 'dependencies = FALSE, INSTALL_opts = c("--no-docs", "--no-byte-compile", "--no-test-load")'


def sources(folder):
    files = (file for file in (folder / "pytrace").rglob("*") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files if "__pycache__" not in file.parts}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of what is in the working folder now."""
    found = subprocess.run([rscript(), "-e", "library(remotes); library(ncdf4)"], capture_output=True)
    if found.returncode or not shutil.which("git"):
        unavailable("git, or R's remotes or ncdf4, is not installed")
    folder = tmp_path_factory.mktemp("repository")
    for name in ("pytrace", "r-wrapper"):
        ignore = shutil.ignore_patterns("__pycache__", "tests", "bootstrapped")
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignore)
    shutil.copy(ROOT / "pyproject.toml", folder)
    commit = "git -c user.name=test -c user.email=test@pytrace.invalid -c commit.gpgsign=false commit -qm all"
    subprocess.run(f"git init -q && git add . && {commit}", shell=True, cwd=folder, check=True)
    return folder


@pytest.fixture
def shell(repository, tmp_path):
    """Runs commands in an empty folder, with an empty R library, and with git as it is on Windows."""
    (tmp_path / "library").mkdir()
    (tmp_path / "profile.R").write_text("options(repos = character())\n")
    environment = os.environ | {
        "R_LIBS": str(tmp_path / "library"),
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
        "RETICULATE_PYTHON": sys.executable,
        "REPOSITORY": repository.as_uri(),
        "GIT_CONFIG_COUNT": "1",
        "GIT_CONFIG_KEY_0": "core.symlinks",
        "GIT_CONFIG_VALUE_0": "false",
    }

    def run(command, **variables):
        return subprocess.run(
            command, shell=True, cwd=tmp_path, env=environment | variables, capture_output=True, text=True
        )

    return run


CLONE = 'git clone -q "$REPOSITORY" clone && test ! -L clone/r-wrapper/inst/python/pytrace'
ZIP = f"{CLONE} && git -C clone archive --prefix=main/ -o ../main.zip HEAD && rm -rf clone"
BUILD = f"R CMD build clone/r-wrapper && rm -rf clone && {INSTALL} pytrace_*.tar.gz"
ROUTES = {
    "tarball": f'GIT_CONFIG_VALUE_0=true git clone -q "$REPOSITORY" clone && {BUILD}',
    "bootstrapped tarball": f"{CLONE} && (cd clone/r-wrapper && Rscript bootstrap.R) && {BUILD}",
    "git": f"""Rscript -e 'remotes::install_git(Sys.getenv("REPOSITORY"), "r-wrapper", git = "external", {REMOTES})'""",
    "unpacked zip": f"""{ZIP} && Rscript -e 'unzip("main.zip")' && {INSTALL} main/r-wrapper && rm -rf main""",
    "zip": f"""{ZIP} && Rscript -e 'remotes::install_local("main.zip", "r-wrapper", {REMOTES})'""",
}


@pytest.mark.parametrize("route", ROUTES)
def test_the_python_code_comes_along(route, shell, repository, tmp_path):
    done = shell(ROUTES[route])
    assert done.returncode == 0, done.stderr
    installed = tmp_path / "library" / "pytrace"
    assert sources(installed / "python") == sources(repository), done.stderr
    assert not [path for path in installed.rglob("*") if path.is_symlink() or path.name == "bootstrapped"]


def test_the_installed_package_works_and_says_if_its_code_is_lost(shell, tmp_path):
    assert shell(ROUTES["unpacked zip"]).returncode == 0
    small_fit().to_netcdf(tmp_path / "fit.nc")
    (tmp_path / "Søren").mkdir()
    (tmp_path / "use.R").write_text(
        """library(pytrace)
        in_ascii <- quote(stopifnot(!startsWith(filename, tempdir())))
        invisible(trace("nc_open", in_ascii, where = asNamespace("ncdf4"), print = FALSE))
        fit <- read_trace("fit.nc")
        cat("samples:", length(fit$samples))
        cat(" forecasts:", nrow(discover(fit, 2)))
        """
    )
    done = shell("Rscript use.R", TMPDIR=str(tmp_path / "Søren"))
    assert done.stdout.endswith("samples: 40 forecasts: 2"), done.stderr
    assert not list((tmp_path / "library").rglob("*.nb[ic]"))
    shutil.rmtree(tmp_path / "library" / "pytrace" / "python")
    done = shell("Rscript use.R", TMPDIR=str(tmp_path / "Søren"))
    assert done.stdout.endswith("samples: 40")
    assert done.stderr.count("lacks its Python code") == 2  # on loading, and on use


def test_without_the_code_the_installation_fails_and_says_what_to_do(shell, tmp_path):
    done = shell(f"{CLONE} && {BUILD}")
    assert done.returncode != 0
    assert "Rscript bootstrap.R" in done.stdout + done.stderr
    assert not (tmp_path / "library" / "pytrace").exists()
