package daemon

func (d *Daemon) serveFiles() {}
