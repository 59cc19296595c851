package ctl

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/language/render"
)

// input is a file that convert reads. Its size is -1 if it is not known.
type input struct {
	io.ReadCloser
	size int64
}

func (in input) Size() int64 { return in.size }

// openInput opens a path, a file at a host, or "-".
func (a *app) openInput(ctx context.Context, name string) (input, error) {
	if transfer.Parse(name).Remote {
		return a.openRemote(ctx, name)
	}
	in := input{io.NopCloser(a.stdin), -1}
	file, _ := a.stdin.(*os.File)
	if name != "-" {
		var err error
		if file, err = os.Open(name); err != nil {
			return in, err
		}
		in.ReadCloser = file
	} else if _, ok := terminalOf(a.stdin); ok {
		fmt.Fprintln(a.stderr, "reading standard input")
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		in.size = info.Size()
	}
	return in, nil
}

func (a *app) openRemote(ctx context.Context, name string) (input, error) {
	c, err := a.connect()
	if err != nil {
		return input{}, err
	}
	entries, err := c.ListFiles(ctx, name, client.ListOptions{})
	if err != nil {
		return input{}, err
	} else if len(entries) != 1 || entries[0].Mode.IsDir() {
		return input{}, fmt.Errorf("%s is a folder; cp converts whole folders", name)
	}
	data, feed := io.Pipe()
	in := input{data, -1}
	if entries[0].Mode.IsRegular() {
		in.size = entries[0].Size
	}
	go func() {
		_, err := c.Copy(ctx, "-", []string{name}, client.CopyOptions{Stdout: feed})
		feed.CloseWithError(err)
	}()
	return in, nil
}

// sameName reports whether two names are plainly those of one file.
func sameName(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	if errFirst == nil && errSecond == nil {
		return os.SameFile(first, second) && first.Mode().IsRegular()
	}
	a, _ = filepath.Abs(a)
	b, _ = filepath.Abs(b)
	return a == b
}

// output is a file that convert writes. It takes its name at commit, and
// discard does nothing after that.
type output interface {
	io.Writer
	commit() error
	discard()
}

// createOutput begins a path, a file at a host, or "-".
func (a *app) createOutput(ctx context.Context, name string) (output, error) {
	if transfer.Parse(name).Remote {
		return a.createRemote(ctx, name)
	}
	if name == "-" {
		if _, ok := terminalOf(a.stdout); ok {
			return streamOutput{Writer: printableWriter{a.stdout}}, nil
		}
		return streamOutput{Writer: a.stdout}, nil
	}
	// A device, a pipe or another name for an open file cannot be replaced.
	old, err := os.Stat(name)
	if err == nil && (!old.Mode().IsRegular() || strings.HasPrefix(name, "/dev/std") || strings.HasPrefix(name, "/dev/fd/")) {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND, 0)
		return streamOutput{file, file}, err
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	mode := fs.FileMode(0o666)
	if old != nil {
		mode = old.Mode().Perm()
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(name), ".convert-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, renamed(err, name)
	}
	if old != nil {
		_ = file.Chmod(mode) // it can only have been narrowed, by the umask
	}
	return &localOutput{file, name}, nil
}

// renamed puts the user's name for a file in place of the temporary one.
func renamed(err error, name string) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		failure.Path = name
	}
	return err
}

type localOutput struct {
	file *os.File
	name string
}

func (o *localOutput) Write(p []byte) (int, error) {
	n, err := o.file.Write(p)
	return n, renamed(err, o.name)
}

func (o *localOutput) commit() error {
	if err := cmp.Or(o.file.Sync(), o.file.Close()); err != nil {
		return renamed(err, o.name)
	}
	return os.Rename(o.file.Name(), o.name)
}

func (o *localOutput) discard() {
	o.file.Close()
	os.Remove(o.file.Name())
}

type streamOutput struct {
	io.Writer
	// file is nil for standard output, which stays open.
	file *os.File
}

func (o streamOutput) commit() error {
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}

func (o streamOutput) discard() { _ = o.commit() }

// printableWriter keeps whole records from controlling a terminal.
type printableWriter struct{ terminal io.Writer }

func (w printableWriter) Write(p []byte) (int, error) {
	_, err := io.WriteString(w.terminal, render.PrintableLines(string(p)))
	return len(p), err
}

// remoteOutput is a copy whose source is a pipe.
type remoteOutput struct {
	*io.PipeWriter
	wait func() error
}

func (a *app) createRemote(ctx context.Context, name string) (output, error) {
	c, err := a.connect()
	if err != nil {
		return nil, err
	}
	data, feed := io.Pipe()
	done := make(chan error, 1)
	go func() {
		_, err := c.Copy(ctx, name, []string{"-"}, client.CopyOptions{Stdin: data})
		data.CloseWithError(err)
		done <- err
	}()
	return remoteOutput{feed, sync.OnceValue(func() error { return <-done })}, nil
}

func (o remoteOutput) commit() error {
	o.Close()
	return o.wait()
}

func (o remoteOutput) discard() {
	o.CloseWithError(errors.New("the conversion failed"))
	_ = o.wait() // the conversion's own error is the one to show
}
