package sycom

import (
	"bufio"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"path"

	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/sycom"
)

const (
	// MaxFile is the largest file that crosses a SYCOM line.
	MaxFile = 256 << 20
	// packWindow is more than a block of compressed blanks can hold.
	packWindow = 72 << 10
	// receiveBuffers is how many of a file's blocks may wait for the disk before more are refused.
	receiveBuffers = 16
)

// channel is one of the devices that carry files. A transfer is a Put, its reply, the begin-file
// message, data, the end-file message, and the receiver's Completion (section 4, FILE TRANSFER).
type channel struct {
	// Each turn is full while a transfer has that direction.
	sendTurn, receiveTurn chan struct{}

	// These are nil between transfers. Blocks that come then are left over from one that was
	// given up, and the peer sends the last of them before its next Put.
	outgoing, incoming chan []byte
	interrupt          context.CancelCauseFunc // the incoming transfer
	receiving          sycom.Control           // its Put
}

func newChannel() *channel {
	return &channel{sendTurn: make(chan struct{}, 1), receiveTurn: make(chan struct{}, 1)}
}

func takeTurn(ctx context.Context, turn chan struct{}) (release func(), err error) {
	select {
	case turn <- struct{}{}:
		return func() { <-turn }, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (ch *channel) nextLocked() (text []byte, ok bool) {
	select {
	case text = <-ch.outgoing:
		return text, true
	default:
		return nil, false
	}
}

func (ch *channel) takeLocked(text []byte) (accepted bool) {
	select {
	case ch.incoming <- text:
		return true
	default:
		return ch.incoming == nil
	}
}

// content is a file to send.
type content struct {
	io.ReaderAt
	size   int64
	binary bool
	// progress, if set, is told how many bytes have been queued for the line.
	progress func(bytes int64)
}

func checksumOf(ctx context.Context, file io.ReaderAt, size int64) (uint64, error) {
	const step = 1 << 20
	sum := crc32.NewIEEE()
	for at := int64(0); at < size; at += step {
		if _, err := io.CopyN(sum, io.NewSectionReader(file, at, step), min(step, size-at)); errors.Is(err, io.EOF) {
			return 0, errShrunk
		} else if err != nil || ctx.Err() != nil {
			return 0, errors.Join(err, context.Cause(ctx))
		}
	}
	return uint64(sum.Sum32()), nil
}

var errShrunk = fault.New(fault.Changed, "the file changed while it was being sent")

func checkSize(title string, size uint64) error {
	if size > MaxFile {
		return fault.New(fault.Invalid, "%s: a file on a SYCOM line has at most %d MiB", title, MaxFile>>20)
	}
	return nil
}

// send sends a file with a Put, and returns the receiver's Completion.
func (s *session) send(ctx context.Context, put sycom.Control, file content) (outcome sycom.Control, err error) {
	ctx, cancel := within(ctx, s.ctx)
	defer cancel()
	put.Code, put.Size = sycom.Put, uint64(file.size)
	if err := checkSize(put.Title, put.Size); err != nil {
		return outcome, err
	}
	if put.Checksum, err = checksumOf(ctx, file, file.size); err != nil {
		return outcome, err
	}
	ch := s.channels[put.Device]
	release, err := takeTurn(ctx, ch.sendTurn)
	if err != nil {
		return outcome, err
	}
	defer release()
	r, err := s.ask(put, nil)
	if err != nil {
		return outcome, err
	}
	defer r.close()
	reply, err := r.reply(ctx)
	if err != nil || reply.Code == sycom.Completion { // it has the file already
		return reply, err
	}

	blocks := make(chan []byte, s.st.currentParameters().QueueSize)
	s.st.locked(func() { ch.outgoing = blocks })
	defer s.st.locked(func() { ch.outgoing = nil })
	packing, stopPacking := context.WithCancelCause(ctx)
	packed := make(chan struct{})
	go func() {
		defer close(packed)
		if err := s.pack(packing, put, file, int64(min(reply.Number, put.Size)), blocks); err != nil {
			stopPacking(err)
		}
	}()
	// The receiver may end the transfer at any time.
	outcome, err = r.completion(packing)
	stopPacking(nil)
	if <-packed; err == nil {
		s.st.locked(func() { s.st.counts.filesSent++ })
	}
	return outcome, err
}

// pack queues a file's blocks, from an offset on.
func (s *session) pack(ctx context.Context, put sycom.Control, file content, offset int64, blocks chan<- []byte) error {
	queue := func(text []byte) error {
		select {
		case blocks <- text:
			wakeup.Send(s.st.wake)
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	name := path.Base(put.Title)
	name = name[:min(len(name), minSize/2-2)] // so that the bounds fit any block
	if err := queue(sycom.BeginFile.Text(name)); err != nil {
		return err
	}
	from := bufio.NewReaderSize(io.NewSectionReader(file, offset, file.size-offset), 4*packWindow)
	for offset < file.size {
		window, err := from.Peek(int(min(packWindow, file.size-offset)))
		if errors.Is(err, io.EOF) {
			return errShrunk
		} else if err != nil {
			return fault.Of(put.Title, err)
		}
		text, used := s.format(put.Device, file.binary).Pack(window, offset+int64(len(window)) == file.size)
		_, _ = from.Discard(used) // it has been peeked
		if err := queue(text); err != nil {
			return err
		}
		if offset += int64(used); file.progress != nil {
			file.progress(offset)
		}
	}
	return queue(sycom.EndFile.Text(name))
}

// format is asked for each block, since lowering BUFFER or SIZE is how an operator helps a noisy line.
func (s *session) format(device sycom.Device, binary bool) sycom.Format {
	s.st.mu.Lock()
	defer s.st.mu.Unlock()
	if device == sycom.DeviceFile {
		return sycom.Format{Limit: s.st.parameters.Buffer, Binary: binary}
	}
	return sycom.Format{Limit: min(s.st.parameters.Size, s.peerSize), Print: device == sycom.DevicePrinter, Binary: binary}
}

// receive takes the file of a Put into the staging folder, after what an earlier try left there
// under the same key. The caller must close it.
func (s *session) receive(ctx context.Context, put sycom.Control, key string, progress func(bytes int64)) (*stagedFile, error) {
	ch := s.channels[put.Device]
	release, err := takeTurn(ctx, ch.receiveTurn)
	if err != nil {
		return nil, err
	}
	defer release()
	file, err := s.st.staging.open(key, int64(put.Size))
	if err != nil {
		return nil, err
	}
	ctx, interrupt := context.WithCancelCause(ctx)
	defer interrupt(nil)
	blocks := make(chan []byte, receiveBuffers)
	s.st.locked(func() {
		if err = s.st.devices[put.Device].refusal(put); err == nil {
			ch.incoming, ch.interrupt, ch.receiving = blocks, interrupt, put
			s.tellLocked(sycom.Control{Code: sycom.PutReply, Ref: put.Ref, Number: uint64(file.size)})
		}
	})
	if err == nil {
		err = unpack(ctx, put, blocks, file, progress)
	}
	s.st.locked(func() {
		if ch.incoming, ch.interrupt = nil, nil; err == nil {
			s.st.counts.filesReceived++
		}
	})
	if err != nil {
		// What has come is kept only if the rest may follow.
		file.close(ctx.Err() == nil && !errors.Is(err, errNotReady) || errors.Is(err, errSaved) || errors.Is(err, errCleared))
		return nil, err
	}
	return file, nil
}

func unpack(ctx context.Context, put sycom.Control, blocks <-chan []byte, file *stagedFile, progress func(int64)) error {
	for format := (sycom.Format{Print: put.Device == sycom.DevicePrinter}); ; {
		var text []byte
		select {
		case text = <-blocks:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if bound, _, is := sycom.ParseBound(text); is && bound == sycom.EndFile {
			break
		} else if is {
			continue
		}
		// Parity and the BCC miss a few errors, which show here or in the checksum. The file is then sent again.
		data, err := format.Unpack(text)
		if err != nil || uint64(file.size)+uint64(len(data)) > put.Size {
			return errDamaged
		} else if err := file.write(data); err != nil {
			return err
		}
		progress(file.size)
	}
	if sum, err := checksumOf(ctx, file, file.size); err != nil {
		return err
	} else if sum != put.Checksum || uint64(file.size) != put.Size {
		return errDamaged
	}
	return nil
}

var errDamaged = fault.New(fault.Changed, "the file did not arrive with its checksum, and was discarded")

// deviceState is what the operator has said of the printer or the punch.
type deviceState uint8

const (
	ready    deviceState = iota
	notReady             // LP NR and CP NR
	saved                // SV
)

// The reasons for which the operator's commands end a transfer. The first two pass.
var (
	errNotReady = fault.New(fault.Busy, "the device is not ready")
	errSaved    = fault.New(fault.Busy, "the device is saved")
	errCleared  = fault.New(fault.Failed, "the operator cleared the device")
)

// usesDevice reports whether a Put is print or punch output. A job's cards share the punch's address.
func usesDevice(put sycom.Control) bool { return put.Flags&sycom.FlagJob == 0 }

func (d deviceState) refusal(put sycom.Control) error {
	switch {
	case d == ready || !usesDevice(put):
		return nil
	case d == saved:
		return errSaved
	}
	return errNotReady
}
