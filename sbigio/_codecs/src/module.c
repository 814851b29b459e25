/* The Python face of the codecs: buffers in, buffers out, with the GIL released. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "codecs.h"

static int has_vector;

/* Borrow a non-empty, aligned 2-D array whose type code is among `types`. */
static int get_image(PyObject *object, Py_buffer *view, int flags, const char *types)
{
    if (PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return 0;
    if (view->ndim == 2 && view->len > 0 && strlen(view->format) == 1 &&
        strchr(types, view->format[0]) && (size_t)view->buf % (size_t)view->itemsize == 0)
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

static PyMethodDef methods[] = {
    {"sbig_decode", py_sbig_decode, METH_VARARGS, NULL},
    {"sbig_encode", py_sbig_encode, METH_VARARGS, NULL},
    {"avhrr_decode", py_avhrr_decode, METH_VARARGS, NULL},
    {"avhrr_encode", py_avhrr_encode, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "sbigio._codecs._c",
    .m_doc = "The delta codecs in C; sbigio._codecs._numpy documents them.",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__c(void)
{
    PyObject *module = PyModule_Create(&definition);

    has_vector = sbig_init();
    if (module && PyModule_AddIntConstant(module, "HAS_VECTOR", has_vector) < 0)
        Py_CLEAR(module);
    return module;
}
