"""ZeroMQ sockets and their clients."""
