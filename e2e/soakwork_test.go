package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/terminal/pollselect"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

// soakOperation uses a service once, and checks the result. Each round has data of its own,
// so that what an earlier round left cannot pass for it.
type soakOperation func(ctx context.Context, round int) error

// try fails an operation that hangs.
func (o soakOperation) try(ctx context.Context, round int) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	return o(ctx, round)
}

// soakSite is the hosts of the soak, as a user at A sees them.
type soakSite struct {
	t        *testing.T
	nodes    map[string]*node
	from, to *client.Client // at A and at E
	// The folders of the user, of A's pack NEAR, and of E's pack FILES.
	home, near, far string
	forward         string // the address of A's FORWARD
}

func soakOperations(t *testing.T, nodes map[string]*node) map[string]soakOperation {
	s := &soakSite{
		t: t, nodes: nodes, from: nodes["A"].client(), to: nodes["E"].client(),
		home: t.TempDir(), near: t.TempDir(), far: testtool.Folder(t, 0o777), forward: testnet.FreeAddress(t),
	}
	drop := testnet.FreeAddress(t)
	s.configure(drop)
	return map[string]soakOperation{
		"short dialogs": func(ctx context.Context, _ int) error {
			return (&flow{size: 1000, count: 50}).run(ctx, "SHORT", s.from, s.to, "E")
		},
		"remote commands by new clients": func(context.Context, int) error { return nodes["A"].command("AT", "E", "ROUTINGS").Run() },

		"copies":                        s.copyFile,
		"tree copies":                   s.copyTree,
		"tasks":                         s.runTask,
		"queued puts, jobs and fetches": s.queueWork("E", 200_000),
		"the same by SYCOM":             s.queueWork("R", 5_000),
		"tunnel connections":            s.useTunnel,
		"exchanges with a polled till":  s.pollTill(drop),
		"X.25 calls":                    s.placeCalls(),
		"pairs of RELOADs":              s.reload(),
	}
}

// configure puts the services in the init files, since RELOAD drops what was only typed.
// X.25 calls go from A by XOT to B, which switches them to a LAPB link. A noisy SYCOM line joins A and E.
func (s *soakSite) configure(drop string) {
	t := s.t
	xot, lapb, sycom := testnet.FreeAddress(t), testnet.FreeAddress(t), testnet.FreeAddress(t)
	bin := testtool.Programs(t, map[string]string{"echo": `echo "$@"`, "cat": "exec cat"})
	source, err := filepath.Abs("../examples/ndl/pollselect.ndl")
	succeed(t, err)
	const noisy = "ERRORRATE=1e-6, RESPONSETIMER=300ms, TIMEOUTS=200"
	s.nodes["E"].extend(fmt.Sprintf(`ADD PACK FILES (PATH=%q, ACCESS=READWRITE); ADD PACK BIN (PATH=%q, ACCESS=EXECUTE);
		ADD USER A/%s (ALLOW=(ODT, FILES, TASKS, JOBS, TERMINAL), ACCOUNT=%q); ADD USER R/%[3]s (ALLOW=(FILES, JOBS), ACCOUNT=%[4]q);
		ADD SERVICE ECHO (PROGRAM="BIN/cat", ACCOUNT=%[4]q, HOST=A, USERCODE=ANN);
		NDL = %q; ADD LINE DROP (LISTEN="tcp://%s");
		ADD STATION PDN TYPE=X25LINK (DIAL="tcp://%s", ADDRESS="7370");
		ADD STATION R TYPE=SYCOM (LISTEN="tcp://%s", %s)`,
		s.far, bin, oim.QuoteName(caller.OwnUsercode()), testtool.Account(), source, drop, lapb, sycom, noisy))
	s.nodes["B"].extend(fmt.Sprintf(`ADD STATION IN TYPE=XOT (LISTEN="tcp://%s");
		ADD STATION L TYPE=X25LINK (LISTEN="tcp://%s", ROLE=DCE, SUBSCRIBER="7370")`, xot, lapb))
	s.nodes["A"].extend(fmt.Sprintf(`ADD PACK NEAR (PATH=%q, ACCESS=READWRITE); ADD FORWARD ECHO (LISTEN="tcp://%s", HOST=E, USERCODE=ANN);
		ADD STATION OUT TYPE=XOT (DIAL="tcp://%s", ADDRESS="31101"); ADD X25ROUTE "73*" (VIA=OUT);
		ADD STATION R TYPE=SYCOM (DIAL="tcp://%s", %s)`, s.near, s.forward, xot, sycom, noisy))
	for _, host := range []string{"B", "E", "A"} {
		s.nodes[host].ctl("RELOAD")
	}
	testnet.Await(t, "the X.25 link", func() bool {
		var calls api.CallList
		s.nodes["E"].query(&calls, "CALLS")
		return calls.Links[0].Ready
	})
}

func soakData(size, round int) []byte { return numbered(make([]byte, size), uint64(round)) }

func same(what string, got, want []byte, err error) error {
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("%s has %d bytes that are not the %d expected: %.40q", what, len(got), len(want), got)
	}
	return err
}

func sameFile(path string, want []byte) error {
	got, err := os.ReadFile(path)
	return same(path, got, want, err)
}

func (s *soakSite) copyFile(ctx context.Context, round int) error {
	source, data := filepath.Join(s.home, "data"), soakData(1<<20, round)
	if err := os.WriteFile(source, data, 0o644); err != nil {
		return err
	}
	if _, err := s.from.Copy(ctx, "E:FILES", []string{source}, client.CopyOptions{}); err != nil {
		return err
	}
	return sameFile(filepath.Join(s.far, "data"), data)
}

// copyTree copies a tree there and back. A third of its files are as they were, and the others have a new end.
func (s *soakSite) copyTree(ctx context.Context, round int) error {
	files := tree{}
	for i := range 18 {
		name, data := fmt.Sprintf("tree/%d/%d", i%4, i), append(soakData(1<<i, i), soakData(64, round*(i%3))...)
		path := filepath.Join(s.home, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)); err != nil {
			return err
		}
		files[name] = data
	}
	back := filepath.Join(s.home, "back")
	_, err := s.from.Copy(ctx, "E:FILES", []string{filepath.Join(s.home, "tree")}, client.CopyOptions{})
	if err == nil {
		_, err = s.from.Copy(ctx, back+"/", []string{"E:FILES/tree"}, client.CopyOptions{})
	}
	if err != nil {
		return err
	}
	for name, data := range files {
		err = errors.Join(err, sameFile(filepath.Join(s.far, name), data), sameFile(filepath.Join(back, name), data))
	}
	return errors.Join(err, os.RemoveAll(back))
}

func (s *soakSite) runTask(ctx context.Context, round int) error {
	output, err := s.from.Command(ctx, "E", "BIN/echo", fmt.Sprint(round)).Output()
	return same("the output", output, fmt.Appendln(nil, round), err)
}

// queueWork queues a file for a host, then a job that appends it to another, and then fetches that.
// A job that ran twice would double it.
func (s *soakSite) queueWork(host string, size int) soakOperation {
	queue, sent, made := s.from.Queue(), "sent"+host, "made"+host
	script := fmt.Appendf(nil, "#!/bin/sh\ncd %s && cat %s >>%s && echo $1\n", s.far, sent, made)
	finish := func(ctx context.Context, r *api.QueueRequest, output io.Writer, err error) error {
		if err == nil {
			_, err = queue.Wait(ctx, r.GetNumber())
		}
		if err == nil && output != nil {
			err = queue.Output(ctx, r.GetNumber(), output)
		}
		if err == nil {
			_, err = queue.Forget(ctx, r.GetNumber())
		}
		return err
	}
	return func(ctx context.Context, round int) error {
		data := soakData(size, round)
		if err := os.WriteFile(filepath.Join(s.home, sent), data, 0o644); err != nil {
			return err
		}
		put, err := queue.Copy(ctx, host+":FILES/", []string{filepath.Join(s.home, sent)}, client.QueueCopyOptions{})
		if err := finish(ctx, put, nil, err); err != nil {
			return err
		}
		var output bytes.Buffer
		job, err := queue.StartScript(ctx, "append", script, []string{fmt.Sprint(round)}, host, client.QueueOptions{})
		err = finish(ctx, job, &output, err)
		if err := same("the job's output", output.Bytes(), fmt.Appendln(nil, round), err); err != nil {
			return err
		}
		fetch, err := queue.Copy(ctx, ":NEAR/", []string{host + ":FILES/" + made}, client.QueueCopyOptions{})
		if err := finish(ctx, fetch, nil, err); err != nil {
			return err
		}
		return errors.Join(sameFile(filepath.Join(s.near, made), data), os.Remove(filepath.Join(s.far, made)))
	}
}

func (s *soakSite) useTunnel(ctx context.Context, round int) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.forward)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	data, written := soakData(100_000, round), make(chan error, 1)
	go func() {
		_, err := conn.Write(data)
		written <- errors.Join(err, conn.(*net.TCPConn).CloseWrite())
	}()
	echo, err := io.ReadAll(conn)
	return same("the echo", echo, data, errors.Join(err, <-written))
}

// pollTill plays a till on E's line, which answers each message. A program at A attaches it anew for each.
func (s *soakSite) pollTill(drop string) soakOperation {
	line := pollselect.Line{Digits: 1, Parity: config.ParityEven}
	till := line.Add("A1")
	line.Add("A2")
	line.Received = func(_, text string) { _ = till.Send("GOT " + text) }
	conn, err := net.Dial("tcp", drop)
	succeed(s.t, err)
	var playing sync.WaitGroup
	s.t.Cleanup(func() { conn.Close(); playing.Wait() })
	playing.Go(func() {
		for heard := make([]byte, 512); ; {
			n, err := conn.Read(heard)
			if err != nil {
				return
			}
			time.Sleep(5 * time.Millisecond) // as a poll takes at 9600 bit/s
			_, _ = conn.Write(line.Hear(heard[:n]))
		}
	})
	return func(ctx context.Context, round int) error {
		station, err := s.from.AttachStations(ctx, "E", "TILL/ONE", client.StationOptions{})
		if err != nil {
			return err
		}
		text := fmt.Sprint("PRICE ", round)
		_, err = station.SendText(ctx, "", text)
		var input *hostpb.StationInput
		for err == nil && input.GetKind() != hostpb.StationInputKind_STATION_INPUT_KIND_MESSAGE {
			input, err = station.Receive(ctx)
		}
		return errors.Join(same("the answer", []byte(input.GetText()), []byte("GOT "+text), err), station.Close())
	}
}

func (s *soakSite) placeCalls() soakOperation {
	listener, err := s.to.ListenCalls(s.t.Context(), "44", client.CallListenOptions{})
	succeed(s.t, err)
	echo := func(ctx context.Context) error {
		call, err := listener.Accept(ctx)
		if err != nil {
			return err
		}
		message, err := call.Receive(ctx)
		if err == nil {
			err = call.Send(ctx, message)
		}
		return errors.Join(err, call.Close())
	}
	return func(ctx context.Context, round int) error {
		data, echoed := soakData(4000, round), make(chan error, 1)
		go func() { echoed <- echo(ctx) }()
		call, err := s.from.PlaceCall(ctx, "737044", client.CallOptions{})
		if err != nil {
			return err
		}
		defer call.Close()
		if err := call.Send(ctx, client.CallData{Bytes: data}); err != nil {
			return err
		}
		message, err := call.Receive(ctx)
		return same("the echo", message.Bytes, data, errors.Join(err, <-echoed))
	}
}

// reload gives a host's init file a station and a forward, and takes them away again.
// The other operations show that the rest goes on undisturbed.
func (s *soakSite) reload() soakOperation {
	station, forward := testnet.FreeAddress(s.t), testnet.FreeAddress(s.t)
	spares := fmt.Sprintf(`ADD STATION SPARE TYPE=BDLCDEDICATED (LISTEN="tcp://%s"); ADD FORWARD SPARE (LISTEN="tcp://%s", HOST=C); ENDINIT`, station, forward)
	return func(_ context.Context, round int) error {
		n := s.nodes[soakHosts[round%len(soakHosts)]]
		text, err := os.ReadFile(n.initFile())
		if err != nil {
			return err
		}
		for _, step := range [][2]string{{strings.Replace(string(text), "ENDINIT", spares, 1), "add"}, {string(text), "remove"}} {
			if err := os.WriteFile(n.initFile(), []byte(step[0]), 0o600); err != nil {
				return err
			}
			said, err := n.command("RELOAD").CombinedOutput()
			running, configErr := n.command("CONFIG").Output()
			if err := errors.Join(err, configErr); err != nil {
				return fmt.Errorf("%w: %s", err, said)
			}
			if got, want := bytes.Count(running, []byte(" SPARE")), strings.Count(step[0], " SPARE"); got != want || !bytes.Contains(said, []byte("to "+step[1])) {
				return fmt.Errorf("RELOAD said %q, and CONFIG has %d spares of %d", said, got, want)
			}
		}
		return nil
	}
}
