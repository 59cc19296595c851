package daemon

func (d *Daemon) servePorts() {}
