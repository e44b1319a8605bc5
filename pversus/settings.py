"""A setting is declared once, as a field with its default, check and help. Flags and tables follow."""

from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

Group = TypeVar("Group", bound="Settings")


def setting(
    default: Any,
    help: str | None,
    check: Callable[[str, Any], Any] | None = None,
    /,
    needs: str | None = None,
    **flag: Any,
) -> Any:
    """`check(name, value)` returns the value as it is used. A run that lacks `needs` warns of the setting.

    Without `help` there is no flag. `flag` is for argparse, with `names` if they do not follow the field's.
    """
    return field(default=default, metadata={"check": check, "needs": needs, "flag": {"help": help, **flag}})


def flag_names(entry: Field[Any]) -> list[str]:
    return list(entry.metadata["flag"].get("names", ["--" + entry.name.replace("_", "-")]))


@dataclass(frozen=True)
class Settings:
    """A group of them, named as the public arguments are. Making one checks them, locally."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            check, value = entry.metadata.get("check"), getattr(self, entry.name)
            if check and not (value is None and entry.default is None):
                self._settle(entry.name, check(entry.name, value))

    def _settle(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {entry.name: entry.default for entry in fields(cls) if entry.metadata}

    @classmethod
    def of(cls: type[Group], arguments: Mapping[str, Any]) -> Group:
        """From those of `arguments` that are its own."""
        return cls(**{entry.name: arguments[entry.name] for entry in fields(cls) if entry.name in arguments})

    def given(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        usual = vars(type(self)())
        values = {name: getattr(self, name) for name in self.defaults()}
        return {
            name: value
            for name, value in values.items()
            if value is not None and (usual[name] is None or repr(value) != repr(usual[name]))
        }
