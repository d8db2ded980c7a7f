"""A traced program as the bytes of a file, and those bytes run again."""

import io
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Protocol

import torch
from torch import Tensor
from torch.export import ExportedProgram

from ptlearn.errors import DataError


class Format(Protocol):
    def encode(self, program: ExportedProgram, metadata: dict[str, str]) -> bytes: ...

    def run(self, content: bytes, inputs: Sequence[Tensor]) -> Tensor | None:
        """The file's probabilities, or None if nothing here can run it."""


class Program:
    def encode(self, program: ExportedProgram, metadata: dict[str, str]) -> bytes:
        content = io.BytesIO()
        torch.export.save(program, content, extra_files=metadata)
        return content.getvalue()

    def run(self, content: bytes, inputs: Sequence[Tensor]) -> Tensor:
        outputs = torch.export.load(io.BytesIO(content)).module()(*inputs)
        return outputs if isinstance(outputs, Tensor) else outputs[0]


class Onnx:
    def __init__(self) -> None:
        for package in ("onnx", "onnxscript"):
            if find_spec(package) is None:
                raise DataError(
                    f"An ONNX file needs {package}, from the extra `onnx`. In a clone: pip install '.[onnx]'"
                )

    def encode(self, program: ExportedProgram, metadata: dict[str, str]) -> bytes:
        from ptlearn.policy.export.to_onnx import converted

        return converted(program, metadata)

    def run(self, content: bytes, inputs: Sequence[Tensor]) -> Tensor | None:
        if find_spec("onnxruntime") is None:
            return None
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, 1
        session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        feed = {named.name: each.numpy() for named, each in zip(session.get_inputs(), inputs, strict=True)}
        return torch.from_numpy(session.run(None, feed)[0])


FORMATS: dict[str, type[Format]] = {".pt2": Program, ".onnx": Onnx}
