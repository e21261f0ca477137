"""Passes a named tuple between compiled functions as one pointer.

Numba passes a tuple as all the words of all its arrays. For one of some thirty arrays, that is slow to
compile, and each call copies two kilobytes.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

_Tuple = TypeVar("_Tuple")


def by_reference(fields: _Tuple) -> _Tuple:
    """The result has the same fields, but is valid only until the caller returns.

    Use it only in `compiled_in_place` kernels, since it counts no references.
    """
    return fields


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is part of the key of cached kernels, so it must change with the layout.
        super().__init__(f"Reference({target}, {target.fields})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))


@type_callable(by_reference)
def _result_type(typing_context: Any) -> Any:
    return lambda fields: _Reference(fields)


# An inlined overload would not do: numba then removes stores through the result as dead code.
@lower_builtin(by_reference, types.BaseNamedTuple)
def _copy_to_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])
