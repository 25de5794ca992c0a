"""The Extensible Data Format, which LabRecorder writes and sessions are stored in."""
