"""When each sample was taken: fitting a rate, and bringing channels onto one."""
