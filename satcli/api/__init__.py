"""One typed function a command, and the workflows that join several jobs. man/python.md lists what is public."""
