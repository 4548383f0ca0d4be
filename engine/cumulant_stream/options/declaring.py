"""How an option is declared, and what follows from that: its check, its keyword, and its place in a docstring."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Concatenate, Generic, NamedTuple, ParamSpec, Self, TypeVar

from cumulant_workers.pools.thread_pool import ThreadPool

from ..hints import in_words
from ..messages import spelling_hint
from .kinds import Kind

_Given = TypeVar("_Given")
_Normal = TypeVar("_Normal")
_First = TypeVar("_First")
_Result = TypeVar("_Result")
_Spec = TypeVar("_Spec", bound="Spec")
_Public = TypeVar("_Public", bound=Callable[..., Any])
_Options = ParamSpec("_Options")

# Values of these types never change, so that their checked form can be used again.
_PLAIN_TYPES = frozenset([int, float, bool, str, type(None), ThreadPool])


class Option(NamedTuple):
    """What is declared of an option, beside its name and type.

    Attributes
    ----------
    help
        A sentence for the command's help, the docstring and the options' page.
    details
        Further sentences for the docstring and the page, which the command's help leaves out.
    if_none
        What a default of None stands for. If it is a value of the option, the two are the same on resume.
    section
        Its heading in the command's help; None for an option that only the library has.
    flag
        Its name in the command, in run files and in checkpoints, where that differs from its keyword.
    free
        Whether a run may be resumed with another value. Otherwise a checkpoint records it, and refuses another.
    """

    default: Any
    kind: Kind
    help: str
    details: str = ""
    if_none: str = ""
    section: str | None = "What to compute"
    flag: str = ""
    free: bool = False


def declare(default: Any, kind: Kind, help: str, **more: Any) -> Any:
    """Make a field of a `Spec` an option. The keywords are those of `Option`."""
    return field(default=default, metadata={"option": Option(default, kind, help, **more)})


class Checked(Generic[_Given, _Normal]):
    """Tells type checkers that an option is given as one type, and has another once it is checked."""

    def __get__(self, instance: Any, owner: Any) -> _Normal:
        raise NotImplementedError

    def __set__(self, instance: Any, value: _Given) -> None:
        raise NotImplementedError


@dataclass(eq=False)
class Spec:
    """The options of one call or run, with their values. `specs.py` has the subclasses, a field for each option."""

    # Options that a subclass inherits and cannot have, each with the reason.
    refused: ClassVar[Mapping[str, str]] = {}

    @classmethod
    @functools.cache
    def options(cls) -> dict[str, Option]:
        """List the options by their keywords."""
        return {each.name: each.metadata["option"] for each in fields(cls) if "option" in each.metadata}

    @classmethod
    @functools.cache
    def _defaults(cls) -> list[tuple[str, Any]]:
        return [(name, option.default) for name, option in cls.options().items()]

    @classmethod
    @functools.cache
    def _field_names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    def checked(self) -> Self:
        """Put every value in its normal form, and refuse a bad one or a bad combination."""
        given = vars(self)
        spec = object.__new__(type(self))  # A copy without what is cached, in a third of the time of `replace`.
        values = vars(spec)
        values.update(zip(self._field_names(), map(given.get, self._field_names()), strict=True))
        for name, default in self._defaults():
            if values[name] is not default:
                values[name] = self.checked_value(name, values[name])
        spec.check_combination()
        return spec

    @classmethod
    def checked_value(cls, name: str, value: Any) -> Any:
        """Check one option's value. None passes where the option's type allows it."""
        option = cls.options()[name]
        if value is None and "None" in _given_type(cls, name):
            return None if option.default is ... else option.default
        return option.kind.check(name, value)

    @classmethod
    def hint_for(cls, key: str) -> str:
        """End the message about a keyword that is not among these options."""
        by_flag = {option.flag: name for name, option in cls.options().items()}
        return spelling_hint(key, cls.options(), by_flag)

    def check_combination(self) -> None:
        """Refuse options that do not go together. A subclass adds its own rules to its parents'."""


def _given_type(spec: type[Spec], name: str) -> str:
    """Give the type that an option takes, as its declaration writes it."""
    written = str(spec.__dataclass_fields__[name].type)
    if not written.startswith("Checked["):
        return written
    depth = 0
    for end, character in enumerate(written):
        depth += (character == "[") - (character == "]")
        if character == "," and depth == 1:
            return written[len("Checked[") : end]
    raise TypeError(f"{name}: Checked takes two types")


def _documented(spec: type[Spec], names: Iterable[str]) -> str:
    """Write some options as the parameters of a NumPy-style docstring."""
    entries = []
    for name in names:
        option = spec.options()[name]
        default = f"Default: {option.if_none}." if option.if_none else ""
        text = " ".join(filter(None, [option.help, option.details, default]))
        entries += [f"{name} : {in_words(_given_type(spec, name))}", textwrap.indent(textwrap.fill(text, 110), "    ")]
    return "\n".join(entries)


def takes(
    spec: Callable[_Options, _Spec],
) -> Callable[[Callable[[_First, _Spec], _Result]], Callable[Concatenate[_First, _Options], _Result]]:
    """Make a function of some data and a checked `spec` into a public one, with a parameter for each option.

    Editors, type checkers and ``help`` all see those parameters. They replace ``{options}`` in the docstring.
    """
    spec_class: Any = spec

    def decorate(function: Callable[[_First, _Spec], _Result]) -> Any:
        own = inspect.signature(function)
        first = next(iter(own.parameters.values()))
        declared = inspect.signature(spec).parameters.values()
        options = [each.replace(annotation=_given_type(spec_class, each.name)) for each in declared]
        signature = own.replace(parameters=[first, *options])
        name = function.__qualname__.removesuffix(".__init__")

        def bound(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
            for key in keywords.keys() - signature.parameters.keys():
                raise TypeError(f"{name}() has no keyword '{key}'{spec_class.hint_for(key)}") from None
            try:
                return signature.bind(*arguments, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{name}(): {error}") from None

        names = [each.name for each in options]
        most_positional = 1 + sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in options)
        names_after = [frozenset(names[count:]) for count in range(most_positional)]

        def is_usual(count: int, keywords: dict[str, Any]) -> bool:
            return 0 < count <= most_positional and names_after[count - 1].issuperset(keywords)

        def checked(*positional: Any, **keywords: Any) -> Any:
            return spec_class(*positional, **keywords).checked()

        # A loop over small tables brings the same options each time, and checking them takes a tenth of its time.
        last_checked = functools.lru_cache(maxsize=1, typed=True)(checked)

        @functools.wraps(function)
        def public(*arguments: Any, **keywords: Any) -> _Result:
            if not is_usual(len(arguments), keywords):
                keywords = bound(arguments, keywords)  # It is slow, so it is only for a call that is unusual or wrong.
                arguments = (keywords.pop(first.name),)
            data, *positional = arguments
            are_plain = _PLAIN_TYPES.issuperset(map(type, (*positional, *keywords.values())))
            return function(data, (last_checked if are_plain else checked)(*positional, **keywords))

        vars(public)["__signature__"] = signature
        return documents(spec_class)(public) if function.__doc__ else public

    return decorate


def documents(spec: type[Spec]) -> Callable[[_Public], _Public]:
    """Replace ``{options}`` in a docstring by the parameters that it does not itself describe, as they are declared."""

    def decorate(public: _Public) -> _Public:
        text = inspect.cleandoc(public.__doc__ or "")
        described = re.findall(r"^(\w+) : ", text.partition("{options}")[0], re.MULTILINE)
        parameters = inspect.signature(public).parameters
        names = [name for name in parameters if name in spec.options() and name not in {*described, *spec.refused}]
        public.__doc__ = text.replace("{options}", _documented(spec, names))
        return public

    return decorate
