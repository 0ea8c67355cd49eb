"""The public results, as thin views of the inner values.

The inner layers pass plain values, all of whose fields they may use. A view shows users only what
is promised. A public function calls `unwrap` on its arguments and `wrap` on its result.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_args
from weakref import WeakValueDictionary

T = TypeVar("T")
P = ParamSpec("P")

_VIEW_CLASSES: "dict[type, type[View]]" = {}
# By the value's id, which is safe because a view keeps its value alive. So `fit.data is data`.
_VIEWS: "WeakValueDictionary[int, View]" = WeakValueDictionary()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class View(Generic[T]):
    """A subclass of ``View[Value]`` annotates the attributes of that dataclass that it promises.

    Each keeps the value's docstring, and gives a view of any value that it holds.
    """

    _value: T

    def __init__(self, *given: Any, _value: Any = None, **named: Any) -> None:
        """From a value; from its fields; or, as by ``dataclasses.replace``, from both."""
        kind = next(kind for kind, view in _VIEW_CLASSES.items() if isinstance(self, view))
        named = {name: _each(unwrap, each) for name, each in named.items()}
        if _value is not None:
            value = replace(_value, **named)
        elif given and isinstance(given[0], kind):
            (value,) = given
        else:
            value = kind(*(_each(unwrap, each) for each in given), **named)
        object.__setattr__(self, "_value", value)
        _VIEWS.setdefault(id(self._value), self)

    def __init_subclass__(cls) -> None:
        (kind,) = get_args(vars(cls)["__orig_bases__"][0])
        _VIEW_CLASSES[kind] = cls
        promised, stored = inspect.get_annotations(cls), {field.name for field in fields(kind)}
        cls.__annotations__ = {name: promised[name] for name in promised if name in stored}
        dataclass(frozen=True, eq=False, repr=False, init=False)(cls)
        cls.__annotations__ = promised
        for name in promised:
            doc = None if name in stored else getattr(kind, name).__doc__
            setattr(cls, name, property(functools.partial(_shown, name), doc=doc or ""))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._value,)

    def __copy__(self) -> Any:
        return wrap(copy.copy(self._value))

    def __repr__(self) -> str:
        return repr(self._value)

    def __str__(self) -> str:
        return str(self._value)

    def _repr_html_(self) -> str:
        return self._value.html()  # type: ignore[attr-defined]


def forwarded(method: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """A value's method as its view's. It must neither take nor give a view."""

    @functools.wraps(method)
    def call(self: View, /, *arguments: P.args, **named: P.kwargs) -> T:
        return method(unwrap(self), *arguments, **named)

    return call


def wrap(value: Any) -> Any:
    """The one view of an inner value. Whatever has no view stays as it is."""
    if (view_class := _VIEW_CLASSES.get(type(value))) is None:
        return value
    return _VIEWS.get(id(value)) or view_class(value)


def unwrap(view: View[T]) -> T:
    """The value behind a view. Anything else stays as it is, for the caller to refuse."""
    return view._value if isinstance(view, View) else view  # noqa: SLF001


def _shown(name: str, view: View) -> Any:
    """Views are kept by the one that gave them, so that they are the same each time."""
    if name in (kept := vars(view)):
        return kept[name]
    value = getattr(unwrap(view), name)
    if (shown := _each(wrap, value)) is not value:
        kept[name] = shown
    return shown


def _each(change: Callable[[Any], Any], value: Any) -> Any:
    """Change a value, or the members of a tuple or dict. It is the same object if none changes."""
    if type(value) not in (tuple, dict):
        return change(value)
    members = value.values() if isinstance(value, dict) else value
    if all(change(member) is member for member in members):
        return value
    changed = map(change, members)
    return dict(zip(value, changed, strict=True)) if isinstance(value, dict) else tuple(changed)
