package daemon

func (d *Daemon) servePAD() {}
