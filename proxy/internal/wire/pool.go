package wire

import (
	"errors"
	"io"
	"sync"
)

// A Pool reuses the memory of messages. The zero Pool is ready for use.
type Pool struct{ small, large sync.Pool }

// A Buffer is memory from a Pool.
type Buffer struct {
	Bytes []byte
	pool  *Pool
}

// Get returns an empty Buffer with room for size bytes.
func (p *Pool) Get(size int) *Buffer {
	b, _ := p.class(size).Get().(*Buffer)
	if b == nil {
		b = &Buffer{pool: p}
	}
	if cap(b.Bytes) < size {
		b.Bytes = make([]byte, 0, size+min(size/8, smallBuffer))
	}
	return b
}

// Small and large are kept apart, so that a small message never pins a large buffer.
func (p *Pool) class(size int) *sync.Pool {
	if size < smallBuffer {
		return &p.small
	}
	return &p.large
}

const smallCopy = 1024 // bytes up to which new memory is cheaper than a Pool's

// Copy returns a copy of data, and the Buffer that holds it, which is nil for a small one.
func (p *Pool) Copy(data []byte) ([]byte, *Buffer) {
	if len(data) <= smallCopy {
		small := make([]byte, len(data))
		copy(small, data)
		return small, nil
	}
	b := p.Get(len(data))
	b.Bytes = append(b.Bytes, data...)
	return b.Bytes, b
}

// Free gives the Buffer back. Nothing may use its bytes afterwards. The
// collector takes one that then lies unused.
func (b *Buffer) Free() {
	if b != nil {
		b.Bytes = b.Bytes[:0]
		b.pool.class(cap(b.Bytes)).Put(b)
	}
}

// ReadAll reads a message that is said to have size bytes, or -1 if that is
// unknown. Past limit it stops reading, and returns a *TooLarge.
func (p *Pool) ReadAll(r io.Reader, size int64, limit int) (*Buffer, error) {
	if size > int64(limit) {
		excess := &TooLarge{Limit: limit}
		head, _ := io.ReadAll(io.LimitReader(r, min(int64(limit), 4096))) // only to find the id
		excess.Add(head)
		return nil, excess
	}
	// A stated size is trusted only so far: stating one costs the sender nothing.
	b := p.Get(int(min(max(size+1, 512), keptBuffer/2)))
	for {
		if len(b.Bytes) == cap(b.Bytes) {
			room := min(4*len(b.Bytes), limit+1)
			if size >= int64(len(b.Bytes)) {
				room = min(room, int(size)+1)
			}
			grown := p.Get(room)
			grown.Bytes = append(grown.Bytes, b.Bytes...)
			b.Free()
			b = grown
		}
		n, err := r.Read(b.Bytes[len(b.Bytes):cap(b.Bytes)])
		b.Bytes = b.Bytes[:len(b.Bytes)+n]
		switch {
		case len(b.Bytes) > limit:
			excess := &TooLarge{Limit: limit}
			excess.Add(b.Bytes)
			return nil, excess
		case errors.Is(err, io.EOF):
			return b, nil
		case err != nil:
			return nil, err
		}
	}
}
