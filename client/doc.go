// Package client connects Go programs to a BNA network, through the bnad of
// their host. Start with [Connect].
//
// # Port files
//
// Two programs that open port files with the same title get a dialog, in which
// every message arrives once, whole and in order, or else its writer is told.
//
//   - [Client.OpenPort] gives one dialog, as a [Subfile].
//   - [Client.NewPort] gives a [Port] with many subfiles, which can read from any
//     and write to all.
//   - [Client.Dial] and [Client.Listen] give byte streams, as a net.Conn and a
//     net.Listener, for code that was written for TCP.
//
// When a program dies, the daemon aborts its dialogs. The other end then reads
// [ErrAborted] where a clean close would give io.EOF.
//
// # Host services
//
//   - [Client.Pack] is a remote folder as an fs.FS, and [Client.Copy] copies files.
//   - [Client.Command] runs a remote task, in the manner of os/exec.
//   - [Client.StartJobs] sends jobs, and [Client.Spool] follows them.
//   - [Client.ConnectTerminal] and [Client.AttachTerminal] transfer terminals.
//
// # X.25
//
// [Client.PlaceCall] and [Client.ListenCalls] make and take virtual calls.
//
// # Operations
//
// [Client.Execute] runs operator commands, and [Client.Reports] follows what
// happens at the node. [Client.ExecuteAt] and [Client.Capture] are AT and frame
// capture.
package client
