"""A detector of the default recipe as one ONNX graph, run frame by frame by ONNX Runtime.

The graph has the network alone. It is handed frames that are already computed, and each
convolution's ring is an input and an output, as streaming models usually have it.
"""

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper


class OnnxDetector:
    def __init__(self, model):
        self._nodes, self._constants, shapes = [], [], {}
        values, sums = "frame", None
        for k, layer in enumerate(model.convolutions):
            n_past, n_inputs = (layer.n_taps - 1) * layer.dilation, layer.weights.shape[2]
            shapes[f"past{k}"] = (n_past, n_inputs)
            rows = self._node("Concat", f"past{k}", values, axis=0)
            self._nodes.append(helper.make_node("Slice", [rows, *self._range(1, 1)], [f"next{k}"]))
            taps = self._node("Slice", rows, *self._range(0, layer.dilation))
            own = self._affine(self._node("Flatten", taps, axis=0), layer)
            sums = self._node("Add", own, sums) if layer.is_residual else own
            values = self._node("Relu", sums)
        for layer, activation in zip(model.layers, ("Relu", "Sigmoid"), strict=True):
            values = self._node(activation, self._affine(values, layer))

        def tensors(shapes):
            return [
                helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in shapes.items()
            ]

        inputs = {"frame": (1, len(model.spectrogram.bins)), **shapes}
        outputs = {values: None} | {name.replace("past", "next"): s for name, s in shapes.items()}
        graph = helper.make_graph(
            self._nodes, "detector", tensors(inputs), tensors(outputs), self._constants
        )
        built = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(built.SerializeToString(), options)
        self._shapes = shapes

    def run(self, frames):
        """The first target's score after the last of the frames [frame, bin]."""
        feeds = {name: np.zeros(shape, np.float32) for name, shape in self._shapes.items()}
        for frame in frames[:, None]:
            feeds["frame"] = frame
            scores, *rings = self._session.run(None, feeds)
            feeds.update(zip(self._shapes, rings, strict=True))
        return scores[0, 0]

    def _node(self, operator, *inputs, **attributes):
        name = f"value{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def _constant(self, array):
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name

    def _range(self, start, step):
        """The arguments of Slice for rows[start::step]."""
        return [self._constant(np.array([value], np.int64)) for value in (start, 1 << 30, 0, step)]

    def _affine(self, inputs, layer):
        weights = np.float32(layer.weights).reshape(len(layer.biases), -1)
        constants = self._constant(weights), self._constant(np.float32(layer.biases))
        return self._node("Gemm", inputs, *constants, transB=1)
