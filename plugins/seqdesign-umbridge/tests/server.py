"""Serve two models on a free loopback port, and print the port."""

import socket
import time
from functools import partial

import umbridge
from aiohttp import web


class Plane(umbridge.Model):
    """scale * (a + 2 b + 3 c), from the vectors [a] and [b, c]; and a * b."""

    def get_input_sizes(self, config):
        time.sleep(config.get("queued", 0))
        return [1, 2]

    def get_output_sizes(self, config):
        return [2]

    def __call__(self, parameters, config):
        (a,), (b, c) = parameters
        time.sleep(config.get("seconds", 0))
        if a > config.get("limit", 1):
            raise OverflowError
        return [[config.get("scale", 1) * (a + 2 * b + 3 * c), a * b]]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        if config.get("adjoint") == "diverges":
            raise OverflowError
        return [sens[0] * slope for slope in ([1], [2, 3])[in_wrt]]

    def supports_evaluate(self):
        return True

    def supports_gradient(self):
        return True


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    # UM-Bridge would listen on every interface.
    run_app = partial(web.run_app, sock=listener, print=None)
    web.run_app = lambda app, port: run_app(app)
    umbridge.serve_models([Plane("plane"), Plane("other")], max_workers=2)
