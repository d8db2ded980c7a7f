"""A traced program as an ONNX model that onnxruntime can run in float64. Importing this needs the extra `onnx`."""

from typing import Any

import torch
from onnxscript import ir, optimizer
from onnxscript import opset18 as op
from torch.export import ExportedProgram

_OPSET = 18
_OUTPUTS = ("probabilities", "amounts")


def converted(program: ExportedProgram, metadata: dict[str, str]) -> bytes:
    result = torch.onnx.export(
        program,
        dynamo=True,
        verbose=False,
        opset_version=_OPSET,
        output_names=_OUTPUTS[: len(program.graph_signature.user_outputs)],
        custom_translation_table=_TRANSLATIONS,
        optimize=False,  # its fusion of clamps can leave a graph that names a missing value
    )
    assert result is not None
    model = result.model
    optimizer.fold_constants(model)
    optimizer.remove_unused_nodes(model)
    for value in (*model.graph.inputs, *model.graph.outputs):
        assert value.shape is not None
        value.shape = ir.Shape(["batch", value.shape[1]])
    model.graph.metadata_props.clear()  # the exporter's notes on each step are most of a small file
    for node in model.graph:
        node.metadata_props.clear()
    model.metadata_props.update(metadata)
    return result.model_proto.SerializeToString()


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    """onnxruntime has no Where for booleans."""
    if chosen.dtype == ir.DataType.BOOL:
        return op.Or(op.And(condition, chosen), op.And(op.Not(condition), other))
    return op.Where(condition, chosen, other)


def _sigmoid(x: Any) -> Any:
    """onnxruntime's rounds its lower tail to 0, and the guard against novel states takes the log of that tail."""
    return op.Reciprocal(op.Add(op.CastLike(1.0, x), op.Exp(op.Neg(x))))


def _silu(x: Any) -> Any:
    """onnxruntime fuses x * Sigmoid(x) into an operator that it has only in float32."""
    return op.Mul(x, _sigmoid(x))


def _matmul(left: Any, right: Any) -> Any:
    """onnxruntime fuses a transpose into the product that follows, and gets wrong numbers if that is with a vector."""
    if len(right.shape) == 1:
        return op.Squeeze(op.MatMul(left, op.Unsqueeze(right, [1])), [-1])
    return op.MatMul(left, right)


_TRANSLATIONS: dict[Any, Any] = {
    torch.ops.aten.where.self: _where,
    torch.ops.aten.sigmoid.default: _sigmoid,
    torch.ops.aten.silu.default: _silu,
    torch.ops.aten.matmul.default: _matmul,
    torch.ops.aten.mv.default: _matmul,
}
