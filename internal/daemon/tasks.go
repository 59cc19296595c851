package daemon

func (d *Daemon) serveTasks() {}
