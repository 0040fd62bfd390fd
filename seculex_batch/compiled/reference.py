"""A Numba type for a named tuple that is passed by its address.

Numba passes a tuple of arrays as all their shapes and strides, which is most of what it compiles.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)


class Address(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Address({target})")


@register_model(Address)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, own: Address) -> None:
        super().__init__(manager, own, manager.lookup(own.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Address

    def generic_resolve(self, own: Address, name: str) -> Any:  # type: ignore[override]
        return own.target[own.target.fields.index(name)]


@lower_getattr_generic(Address)
def _field(context: Any, builder: Any, own: Address, value: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, value, 0, own.target.fields.index(name)))


def teach(function: Any) -> None:
    """Make a function take the address of its argument, which lasts until its caller returns."""

    @type_callable(function)
    def _typer(context: Any) -> Any:
        return lambda arrays: Address(arrays)

    @lower_builtin(function, types.BaseNamedTuple)
    def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])
