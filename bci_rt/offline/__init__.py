"""The engine with no sockets and no clock: rehearsing a session, and replaying one."""
