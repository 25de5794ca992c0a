"""A small neural network, trained by scikit-learn, stored as ONNX bytes and run by onnxruntime.

pip install ./examples/onnx_decoder
bci-rt rehearse utah-spikes --set decoder.kind=network
"""

import warnings

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper
from pydantic import PositiveFloat, PositiveInt
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

import bci_rt

ROW_S = 0.04
"""Steps closer than this tell a fit little more than one of them does."""


class Network(bci_rt.Decoder):
    """One hidden layer, on running means of the features."""

    kind: str = "network"
    variables: tuple[str, ...] = ("position", "velocity")
    memories_s: tuple[PositiveFloat, ...] = (0.05, 0.2, 0.8)
    units: PositiveInt = 64
    penalty: PositiveFloat = 0.1
    epochs: PositiveInt = 30

    def fit(self, data):
        keep = np.exp(-data.step_s / np.array(self.memories_s))
        steps = np.flatnonzero(data.usable)[:: max(1, round(ROW_S / data.step_s))]
        x = np.hstack([lfilter([1 - k], [1, -k], data.flat, axis=0)[steps] for k in keep])
        y = data.stacked(self.outputs)[steps]
        mean = y.mean(axis=0)
        spread = y.std(axis=0) + 1e-12
        network = MLPRegressor(
            hidden_layer_sizes=[self.units], alpha=self.penalty, max_iter=self.epochs, random_state=0
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(x.astype(np.float32), ((y - mean) / spread).squeeze())
        (w1, w2), (b1, b2) = network.coefs_, network.intercepts_
        graph = as_onnx(w1=w1, b1=b1, w2=w2 * spread, b2=b2 * spread + mean)
        weights = {"onnx": np.frombuffer(graph, np.uint8), "keep": keep}
        return bci_rt.Fit(weights, f"a network of {self.units} units")

    def start(self, fitted):
        return Running(fitted.weights["onnx"].tobytes(), fitted.weights["keep"])


def as_onnx(**layers):
    nodes = [
        helper.make_node("Gemm", ["x", "w1", "b1"], ["drive"]),
        helper.make_node("Relu", ["drive"], ["hidden"]),
        helper.make_node("Gemm", ["hidden", "w2", "b2"], ["y"]),
    ]
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, [1, len(layers["w1"])])
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, [1, len(layers["b2"])])
    weights = [numpy_helper.from_array(array.astype(np.float32), name) for name, array in layers.items()]
    graph = helper.make_graph(nodes, "network", [x], [y], weights)
    return helper.make_model(
        graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]
    ).SerializeToString()


class Running:
    def __init__(self, graph, keep):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # A pool of threads would spin on the loop's processor.
        self.session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self.keep = keep[:, None]

    def reset(self):
        self.means = 0.0

    def step(self, x):
        self.means = self.keep * self.means + (1 - self.keep) * x
        return self.session.run(None, {"x": self.means.reshape(1, -1).astype(np.float32)})[0]
