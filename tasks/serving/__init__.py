"""Unattended operation: the inbox, the deployment and the supervisor behind `previsa serve`."""
