"""The `bifijax` command. It works in float64."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click
import jax

from bifijax import __version__
from bifijax.cli.analyse import analyse
from bifijax.cli.cache import cache_option, drop_damaged_entry
from bifijax.cli.run import run
from bifijax.cli.tables import evaluate, reconstruct, select


@click.group(
    commands=[run, select, reconstruct, evaluate, analyse],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="bifijax")
def commands() -> None:
    """Bi-fidelity uncertainty quantification for rarefied gas flow."""


for _command in commands.commands.values():
    _command.params.append(cache_option())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Each error and each warning is one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with jax.enable_x64(True), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            commands(arguments, "bifijax", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("Interrupted.", 130)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except (ValueError, MemoryError, jax.errors.JaxRuntimeError) as error:
        _fail(str(error) or "Out of memory.")


def _fail(message: str, code: int = 1) -> None:
    click.echo(f"Error: {' '.join(message.split())}", err=True)
    sys.exit(code)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    if not drop_damaged_entry(str(message)):
        click.echo(f"Warning: {' '.join(str(message).split())}", err=True)
