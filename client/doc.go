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
// # Operations
//
// [Client.Execute] runs operator commands, and [Client.Reports] follows what
// happens at the node.
package client
