/* The Python face of the codecs: buffers in, buffers out, with the GIL released. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "codecs.h"

static int has_vector, has_avx2;

/* Whether a buffer is aligned, and its type code is among `types`. */
static int has_type(const Py_buffer *view, const char *types)
{
    return strlen(view->format) == 1 && strchr(types, view->format[0]) &&
           (size_t)view->buf % (size_t)view->itemsize == 0;
}

/* Borrow a non-empty, aligned 2-D array whose type code is among `types`. */
static int get_image(PyObject *object, Py_buffer *view, int flags, const char *types)
{
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return 0;
    if (view->ndim == 2 && view->len > 0 && has_type(view, types))
        return 1;
    PyBuffer_Release(view);
    PyErr_Format(PyExc_ValueError, "expected a non-empty 2-D array with a type code in '%s'",
                 types);
    return 0;
}

static PyObject *pair(size_t done, size_t bytes)
{
    return Py_BuildValue("nn", (Py_ssize_t)done, (Py_ssize_t)bytes);
}

static PyObject *py_sbig_decode(PyObject *self, PyObject *args)
{
    Py_buffer in, out;
    PyObject *image, *result = NULL;
    int vector;

    if (!PyArg_ParseTuple(args, "py*O", &vector, &in, &image))
        return NULL;
    if (get_image(image, &out, PyBUF_WRITABLE, "Hf")) {
        size_t height = (size_t)out.shape[0], width = (size_t)out.shape[1];
        float *floats = out.format[0] == 'f' ? out.buf : NULL;
        uint16_t *words = floats ? malloc(2 * width) : out.buf;
        progress at;

        if (words) {
            Py_BEGIN_ALLOW_THREADS
            at = sbig_decode(in.buf, (size_t)in.len, words, floats, height, width,
                             vector && has_vector);
            Py_END_ALLOW_THREADS
            result = pair(at.pixels / width, at.bytes);
        } else {
            PyErr_NoMemory();
        }
        if (floats)
            free(words);
        PyBuffer_Release(&out);
    }
    PyBuffer_Release(&in);
    return result;
}

static PyObject *py_sbig_encode(PyObject *self, PyObject *args)
{
    Py_buffer in, out;
    PyObject *image, *result = NULL;
    int vector;

    if (!PyArg_ParseTuple(args, "pOw*", &vector, &image, &out))
        return NULL;
    if (get_image(image, &in, 0, "H")) {
        size_t height = (size_t)in.shape[0], width = (size_t)in.shape[1], used;

        if (width <= SBIG_MAX_WIDTH && (size_t)out.len / (2 * width + 2) >= height) {
            Py_BEGIN_ALLOW_THREADS
            used = sbig_encode(in.buf, height, width, out.buf, vector && has_vector);
            Py_END_ALLOW_THREADS
            result = PyLong_FromSize_t(used);
        } else {
            PyErr_SetString(PyExc_ValueError, "the rows do not fit");
        }
        PyBuffer_Release(&in);
    }
    PyBuffer_Release(&out);
    return result;
}

static PyObject *py_avhrr_decode(PyObject *self, PyObject *args)
{
    Py_buffer in, out;
    PyObject *image, *result = NULL;
    progress at;

    if (!PyArg_ParseTuple(args, "y*O", &in, &image))
        return NULL;
    if (get_image(image, &out, PyBUF_WRITABLE, "h")) {
        Py_BEGIN_ALLOW_THREADS
        at = avhrr_decode(in.buf, (size_t)in.len, out.buf, (size_t)out.len / 2);
        Py_END_ALLOW_THREADS
        result = pair(at.pixels, at.bytes);
        PyBuffer_Release(&out);
    }
    PyBuffer_Release(&in);
    return result;
}

static PyObject *py_avhrr_encode(PyObject *self, PyObject *args)
{
    Py_buffer in, out;
    PyObject *image, *result = NULL;
    progress at = {0, 0};

    if (!PyArg_ParseTuple(args, "Ow*", &image, &out))
        return NULL;
    if (get_image(image, &in, 0, "h")) {
        size_t count = (size_t)in.len / 2;

        if (out.len >= in.len) {
            Py_BEGIN_ALLOW_THREADS
            at = avhrr_encode(in.buf, count, out.buf);
            Py_END_ALLOW_THREADS
        }
        if (at.pixels == count)
            result = PyLong_FromSize_t(at.bytes);
        else
            PyErr_SetString(PyExc_ValueError, "the counts do not fit");
        PyBuffer_Release(&in);
    }
    PyBuffer_Release(&out);
    return result;
}

/* Borrow a 2-D array of pixels whose rows are contiguous, but may lie apart. */
static int get_stack(PyObject *object, Py_buffer *view)
{
    if (PyObject_GetBuffer(object, view, PyBUF_STRIDES | PyBUF_FORMAT) < 0)
        return 0;
    if (view->ndim == 2 && view->len > 0 && has_type(view, "BHfd") &&
        view->shape[0] <= MEDIAN_MAX_IMAGES && view->strides[0] % view->itemsize == 0 &&
        (view->strides[1] == view->itemsize || view->shape[1] == 1))
        return 1;
    PyBuffer_Release(view);
    PyErr_Format(PyExc_ValueError,
                 "expected 1 to %d contiguous rows with a type code in 'BHfd'",
                 MEDIAN_MAX_IMAGES);
    return 0;
}

/* Borrow a float64 array to put `length` results in. */
static int get_results(PyObject *object, Py_buffer *view, Py_ssize_t length)
{
    int flags = PyBUF_WRITABLE | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;

    if (PyObject_GetBuffer(object, view, flags) < 0)
        return 0;
    if (view->ndim == 1 && view->shape[0] == length && has_type(view, "d"))
        return 1;
    PyBuffer_Release(view);
    PyErr_Format(PyExc_ValueError, "expected a float64 array of length %zd", length);
    return 0;
}

static PyObject *py_stack_median(PyObject *self, PyObject *args)
{
    /* Releasing a buffer that is empty, or was released before, does nothing. */
    Py_buffer in = {0}, median = {0}, mad = {0};
    PyObject *values, *medians, *mads, *result = NULL;
    int vector, done;

    if (!PyArg_ParseTuple(args, "pOOO", &vector, &values, &medians, &mads))
        return NULL;
    if (get_stack(values, &in) && get_results(medians, &median, in.shape[1]) &&
        (mads == Py_None || get_results(mads, &mad, in.shape[1]))) {
        stack rows = {in.buf, in.strides[0], (size_t)in.shape[0], (size_t)in.shape[1],
                      in.format[0]};

        Py_BEGIN_ALLOW_THREADS
        done = stack_median(&rows, median.buf, mad.buf, vector && has_avx2);
        Py_END_ALLOW_THREADS
        result = done ? Py_BuildValue("") : PyErr_NoMemory();
    }
    PyBuffer_Release(&mad);
    PyBuffer_Release(&median);
    PyBuffer_Release(&in);
    return result;
}

/* Borrow non-empty 3-D frames that have three colours along one axis. */
static int get_colors(PyObject *object, Py_buffer *view, int writable, int axis)
{
    int flags = (writable ? PyBUF_WRITABLE : 0) | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;

    if (PyObject_GetBuffer(object, view, flags) < 0)
        return 0;
    if (view->ndim == 3 && view->len > 0 && view->shape[axis] == 3 && has_type(view, "BH"))
        return 1;
    PyBuffer_Release(view);
    PyErr_Format(PyExc_ValueError,
                 "expected a non-empty 3-D array with 3 along axis %d and a type code in 'BH'",
                 axis);
    return 0;
}

/* Whether one array can be copied to the other. If not, there is an exception. */
static int match(const Py_buffer *a, const Py_buffer *b)
{
    size_t a_start = (size_t)a->buf, b_start = (size_t)b->buf, size = (size_t)a->len;

    if (a->len == b->len && a->itemsize == b->itemsize && a->shape[0] == b->shape[0] &&
        (a_start + size <= b_start || b_start + size <= a_start))
        return 1;
    PyErr_SetString(PyExc_ValueError, "expected separate arrays of one size and type");
    return 0;
}

static PyObject *py_copy_colors(PyObject *args, int to_planes)
{
    Py_buffer pixels = {0}, planes = {0};
    PyObject *source, *target, *result = NULL;
    int vector, reverse;

    if (!PyArg_ParseTuple(args, "pOOp", &vector, &source, &target, &reverse))
        return NULL;
    if (get_colors(to_planes ? source : target, &pixels, !to_planes, 2) &&
        get_colors(to_planes ? target : source, &planes, to_planes, 1) &&
        match(&pixels, &planes)) {
        color_frames frames = {pixels.buf, planes.buf, (size_t)pixels.shape[0],
                               (size_t)pixels.shape[1], (size_t)pixels.itemsize, reverse};

        Py_BEGIN_ALLOW_THREADS
        copy_colors(&frames, to_planes, vector && has_vector);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("");
    }
    PyBuffer_Release(&planes);
    PyBuffer_Release(&pixels);
    return result;
}

static PyObject *py_split_colors(PyObject *self, PyObject *args)
{
    return py_copy_colors(args, 1);
}

static PyObject *py_join_colors(PyObject *self, PyObject *args)
{
    return py_copy_colors(args, 0);
}

static PyObject *py_swap_bytes(PyObject *self, PyObject *args)
{
    Py_buffer in = {0}, out = {0};
    PyObject *source, *target, *result = NULL;
    unsigned short flip;

    if (!PyArg_ParseTuple(args, "OOH", &source, &target, &flip))
        return NULL;
    if (get_image(source, &in, 0, "H") && get_image(target, &out, PyBUF_WRITABLE, "H") &&
        match(&in, &out)) {
        Py_BEGIN_ALLOW_THREADS
        swap_bytes(in.buf, out.buf, (size_t)in.len / 2, flip);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("");
    }
    PyBuffer_Release(&out);
    PyBuffer_Release(&in);
    return result;
}

static PyMethodDef methods[] = {
    {"sbig_decode", py_sbig_decode, METH_VARARGS, NULL},
    {"sbig_encode", py_sbig_encode, METH_VARARGS, NULL},
    {"avhrr_decode", py_avhrr_decode, METH_VARARGS, NULL},
    {"avhrr_encode", py_avhrr_encode, METH_VARARGS, NULL},
    {"stack_median", py_stack_median, METH_VARARGS, NULL},
    {"split_colors", py_split_colors, METH_VARARGS, NULL},
    {"join_colors", py_join_colors, METH_VARARGS, NULL},
    {"swap_bytes", py_swap_bytes, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "sbigio._codecs._c",
    .m_doc = "The inner loops of sbigio; their numpy twins document them.",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__c(void)
{
    PyObject *module = PyModule_Create(&definition);

    has_vector = sbig_init();
#ifdef SBIGIO_AVX2
    has_avx2 = cpu_has_avx2();
#endif
    if (module && (PyModule_AddIntConstant(module, "HAS_VECTOR", has_vector) < 0 ||
                   PyModule_AddIntConstant(module, "HAS_AVX2", has_avx2) < 0))
        Py_CLEAR(module);
    return module;
}
