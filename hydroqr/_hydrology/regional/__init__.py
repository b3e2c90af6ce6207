"""The regional network: what a thousand rivers teach about the next days of any one."""
