"""Surface models from overlapping scenes: the job behind ``satcli stereo``."""
