"""An argument parser with short error messages, which fills in flags from ``--config``."""

from __future__ import annotations

import argparse
import difflib
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from commspark.errors import InputError
from commspark.options import NAMES_ELSEWHERE

# The flags that a file for --config cannot set.
_NOT_KEYS = ("--config", "--conf", "--help", "-h", "-o", "-q", "-v", "--no-progress")
_SYNONYMS = {  # what other tools call our flags
    **{theirs.replace("_", "-"): ours for theirs, ours in NAMES_ELSEWHERE.items()},
    "sep": "delimiter",
    "separator": "delimiter",
    "force": "overwrite",
    "out": "output",
    "mu": "mixing",
}


class Parser(argparse.ArgumentParser):
    """A parser that raises ``InputError`` for a mistake, and suggests what was meant."""

    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")

    @property
    def flags(self) -> dict[str, argparse.Action]:
        return {flag: action for action in self._actions for flag in action.option_strings}

    def parse(self, argv: list[str]) -> argparse.Namespace:
        if self._subparsers:
            args, unknown = self.parse_known_args(argv)
        else:
            args, unknown = self.parse_known_intermixed_args(argv)  # flags may come between paths
        if unknown:
            self._innermost(args)._refuse(unknown[0], args)
        if getattr(args, "config", None):
            self._fill_in(args, _read_toml(args.config))
        return args

    def _innermost(self, args: argparse.Namespace) -> Parser:
        """Return the parser of the subcommand, such as ``generate lfr``, or else this one."""
        for action in self._actions:
            if isinstance(action, argparse._SubParsersAction):
                return action.choices[getattr(args, action.dest)]
        return self

    def _refuse(self, word: str, args: argparse.Namespace) -> NoReturn:
        if word.startswith("-"):
            flag = word.partition("=")[0]
            self.error(f"there is no option {flag}{guess(flag, self.flags)}")
        lacks_output = "-o" in self.flags and not args.output
        self.error(f"there is one path too many: {word}" + " (is -o missing?)" * lacks_output)

    def _fill_in(self, args: argparse.Namespace, config: dict[str, Any]) -> None:
        """Give each flag that the command line left unset its value from the file."""
        settings = (
            _spark_settings(config.pop("spark")) if isinstance(config.get("spark"), dict) else []
        )
        args.conf = [*settings, *(args.conf or [])]
        paths = {str(a.metavar).lower(): a for a in self._get_positional_actions()}
        keys = {f[2:].replace("-", "_"): a for f, a in self.flags.items() if f not in _NOT_KEYS}
        keys.update(paths)
        # INPUT and --input-table are one choice, as are --output and --output-table.
        given_as_flags = {
            action.dest.removesuffix("_path")
            for action in keys.values()
            if getattr(args, action.dest) is not action.default
        }
        filled: dict[str, str] = {}
        for key, value in config.items():
            action = keys.get(key.replace("-", "_"))
            if action is None:
                raise InputError(
                    f"{args.config}: there is no option {key}{guess(key, keys)}. "
                    f"The keys are the flags of {self.prog} --help."
                )
            value = _config_value(f"{args.config}: {key}", value, action)
            if action.dest.removesuffix("_path") in given_as_flags or value is action.default:
                continue
            if (other := filled.setdefault(action.dest, key)) != key:
                raise InputError(f"{args.config}: {key} is not allowed with {other}. Keep one.")
            setattr(args, action.dest, value)


def number_or_word(text: str) -> float | str:
    """Return a flag's value as a number if it is one. ``Options`` checks any other text."""
    try:
        return float(text)
    except ValueError:
        return text


def guess(name: str, known: Iterable[str]) -> str:
    """Return " (did you mean X?)" for the known name that was probably meant, or else ""."""
    # Dashes in common would make any two flags look alike.
    by_bare_name = {_bare(option): option for option in known}
    meant = _SYNONYMS.get(_bare(name), _bare(name))
    close = difflib.get_close_matches(meant, by_bare_name, n=1, cutoff=0.7)
    if len(meant) > 2:  # or an abbreviation of one word, as --res is
        close += [word for word in by_bare_name if word.startswith(meant) and "-" not in word]
    return f" (did you mean {by_bare_name[close[0]]}?)" if close else ""


def _bare(name: str) -> str:
    return name.lstrip("-").replace("_", "-").lower()


def _read_toml(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        with open(path, encoding="utf-8-sig") as stream:
            return tomllib.loads(stream.read())
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"--config {path} is not TOML in UTF-8: {error}.") from None


def _spark_settings(table: dict[str, Any], prefix: str = "") -> list[str]:
    """Return the file's ``[spark]`` table as KEY=VALUE. TOML nests keys that have dots."""
    settings = []
    for key, value in table.items():
        name = prefix + key
        if isinstance(value, dict):
            settings += _spark_settings(value, name + ".")
        else:
            text = str(value).lower() if isinstance(value, bool) else value
            settings.append(f"spark.{name.removeprefix('spark.')}={text}")
    return settings


def _config_value(where: str, value: Any, action: argparse.Action) -> Any:
    """Check a value from the file, and return what its flag would have stored."""
    if action.type in (int, float, number_or_word) or isinstance(action, argparse._AppendAction):
        return value  # the options check their numbers and lists themselves
    if action.dest in ("src", "dst") and isinstance(value, list):
        return value
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise InputError(f"{where} is {value!r}. It must be true or false.")
        if isinstance(action, argparse.BooleanOptionalAction):
            return value
        return action.const if value else action.default
    if isinstance(value, bool) and "yes" in (action.choices or ()):
        return "yes" if value else "no"
    if not isinstance(value, str) or (action.choices and value not in action.choices):
        wanted = "one of " + ", ".join(action.choices) if action.choices else "text in quotes"
        raise InputError(f"{where} is {value!r}. It must be {wanted}.")
    return action.type(value) if callable(action.type) else value
