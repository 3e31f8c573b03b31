// Package wire reads and writes the headers that weir handles. Nothing in it allocates.
//
// Each header has a drawing and a constant for each field that weir uses. A constant such as
// IPv4Protocol is the field's offset in bytes from the start of its header. One that ends in Size
// is the header's length without options.
package wire

import "encoding/binary"

var be = binary.BigEndian
