package record

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"github.com/openbna/bna/record/internal/framing"
	"github.com/openbna/bna/record/internal/layout"
)

// pipeline is one run of Convert:
//
//	reader ==> work ==> a worker for each core
//	       ==> ordered ==> the caller, who writes each batch when it is done ==> free
//
// There is a fixed number of batches, which bounds memory, and one goroutine owns
// each at a time. The reader closes work and ordered.
type pipeline struct {
	*conversion
	Options
	summary Summary

	work, ordered, free chan *batch
}

const (
	// These bound what a batch reads and, roughly, what it writes.
	batchRecords = 4096
	batchInput   = 128 << 10
	batchValues  = 32 << 10
	// batchOutput bounds the machine records that a batch writes.
	batchOutput = 1 << 20
	// workerValues bounds the cells of all workers together, for a very large layout.
	workerValues = 4 * layout.MaxValues
)

// batch is some records in a row, and what became of them.
type batch struct {
	from *source
	// first is the number of the first record, and count how many there are.
	first int64
	count int
	// pieces cut input into records.
	pieces []piece
	input  []byte
	// err ends the run after these records.
	err error

	output []byte
	counts Summary
	bad    []badRecord
	done   chan struct{}
}

// piece is one record, or several of one length.
type piece struct {
	length, count int
	offset, line  int64
	// fragment is the fault of a record that is only the end of a file.
	fragment error
}

type badRecord struct {
	framing.Record
	number   int64
	fragment bool
	faults   []layout.Fault
}

func (p *pipeline) run(ctx context.Context, dst io.Writer, src io.Reader) error {
	header, err := p.to.header()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()

	count := max(min(runtime.GOMAXPROCS(0), workerValues/p.values()), 1)
	batches := 2*count + 2
	p.work, p.ordered, p.free = make(chan *batch, batches), make(chan *batch, batches), make(chan *batch, batches)
	for range batches {
		p.free <- &batch{done: make(chan struct{}, 1)}
	}
	// Nothing can interrupt a Read, so the reader is not waited for.
	go p.read(ctx, src)
	for range count {
		workers.Go(func() { p.convert(ctx) })
	}
	return p.write(ctx, p.to.output(dst), header)
}

// values returns the number of cells in the larger row.
func (p *pipeline) values() int {
	if p.from.tree == nil {
		return 1
	}
	return max(p.from.tree.Values, p.to.tree.Values)
}

func (p *pipeline) read(ctx context.Context, src io.Reader) {
	defer close(p.work)
	defer close(p.ordered)
	from, err := p.from.open(src)
	b, number := <-p.free, int64(1)
	b.from, b.first = from, number
	// send hands the batch on, and leaves b nil if the run has ended.
	send := func() {
		p.ordered <- b
		p.work <- b
		if b, _ = receive(ctx, p.free); b != nil {
			*b = batch{from: from, first: number, pieces: b.pieces[:0], input: b.input[:0], output: b.output[:0], done: b.done}
		}
	}
	most := max(min(batchValues/p.values(), batchOutput/max(p.to.style.Length, 1), batchRecords), 1)
	if err == nil {
		// Records that trickle through a pipe come out as they arrive.
		from.input.idle = func() {
			if b != nil && b.count > 0 {
				send()
			}
		}
	}
	for err == nil && b != nil {
		var record framing.Record
		var fragment error
		if record, fragment, err = from.read(number); err != nil || b == nil {
			break
		}
		number += int64(b.add(record, fragment, most))
		if b.count == most || len(b.input) >= batchInput {
			send()
		}
	}
	if b != nil {
		b.err = err
		p.ordered <- b
		p.work <- b
	}
}

// add adds a record and any run that follows it, up to most in the batch, and returns how many.
func (b *batch) add(record framing.Record, fragment error, most int) int {
	added := piece{len(record.Data), 1, record.Offset, record.Line, fragment}
	b.input = append(b.input, record.Data...)
	if b.from.records != nil {
		run, count := b.from.records.Run(min(most-b.count-1, max(batchInput-len(b.input), 0)/max(added.length, 1)))
		b.input, added.count = append(b.input, run...), 1+count
	}
	b.pieces, b.count = append(b.pieces, added), b.count+added.count
	return added.count
}

func (p *pipeline) convert(ctx context.Context) {
	var transcode transcoder
	report := &layout.Report{Lenient: p.OnError == PolicyNull}
	for {
		b, _ := receive(ctx, p.work)
		if b == nil {
			return
		}
		if transcode == nil && b.count > 0 {
			transcode = p.newTranscoder(b.from)
		}
		b.convert(transcode, report, p.OnError == PolicyStop)
		b.done <- struct{}{}
	}
}

func (b *batch) convert(transcode transcoder, report *layout.Report, stop bool) {
	input, number := b.input, b.first
	for _, piece := range b.pieces {
		for i := range piece.count {
			data := input[:piece.length:piece.length]
			report.Reset()
			if piece.fragment != nil {
				report.Spoil(nil, b.from.whole(data), piece.fragment)
			} else if output, ok := transcode(b.output, data, report); ok {
				b.output = output
				b.counts.count(report)
			}
			if len(report.Faults) > 0 {
				record := framing.Record{Data: data, Offset: piece.offset + int64(i*piece.length), Line: piece.line}
				b.bad = append(b.bad, badRecord{record, number, piece.fragment != nil, slices.Clone(report.Causes())})
			}
			if report.Spoiled && stop {
				return
			} else if report.Spoiled {
				b.counts.Skipped++
			}
			input, number = input[piece.length:], number+1
		}
	}
}

func (p *pipeline) write(ctx context.Context, out *framing.Output, header []byte) error {
	saved := &rejects{w: p.Rejects}
	for {
		b, _ := receive(ctx, p.ordered)
		if b == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		if _, err := receive(ctx, b.done); err != nil {
			return err
		}
		if b.from == nil {
			return b.err
		}
		if saved.from == nil {
			saved.from, p.summary.Notes = b.from, append(p.summary.Notes, b.from.notes()...)
		}
		if err := cmp.Or(out.Put(header, false), out.Put(b.output, false)); err != nil {
			return err
		}
		header = nil
		p.summary.add(&b.counts)
		if err := cmp.Or(p.passOver(b, saved), b.err); err != nil {
			if err == io.EOF { //nolint:errorlint // a failure that wraps io.EOF is not the end of the file
				err = nil
			}
			return cmp.Or(err, out.Put(nil, true), saved.close())
		}
		p.free <- b
	}
}

// passOver reports and saves a batch's bad records, or under PolicyStop returns the first fault.
func (p *pipeline) passOver(b *batch, saved *rejects) error {
	for _, bad := range b.bad {
		for _, fault := range bad.faults {
			if p.OnError != PolicyStop && p.Report == nil {
				break
			}
			e := b.from.describe(bad.number, bad.Record, fault)
			if p.OnError == PolicyStop || bad.fragment {
				e.Advice = b.from.advice()
			}
			if p.OnError == PolicyStop {
				return e
			}
			p.Report(e)
		}
		if err := saved.save(bad.Data, bad.fragment); err != nil {
			return fmt.Errorf("saving record %d among the rejects: %w", bad.number, err)
		}
	}
	return nil
}

// receive returns the next value of a channel, which is zero once that is closed.
func receive[T any](ctx context.Context, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return value, err
}
