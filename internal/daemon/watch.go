package daemon

func (d *Daemon) serveWatch() {}
